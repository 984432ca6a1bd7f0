// The details that documents, mail and the bank need: the community's, and each member's.

import { get, memberPath, patch } from "../api.js";
import { taxpayerFacts, taxpayerFields } from "../billing/vat_fields.js";
import { date, listed, monthName } from "../format.js";
import { LANGUAGES, t } from "../labels.js";
import { ask, button } from "../ui/act.js";
import { choice, day, decimal, folded, optionalGroup, paragraph, text, tick } from "../ui/fields.js";
import { actions, bullets, go, notice, p } from "../ui/parts.js";
import { partyName } from "../words.js";

const blank = { optional: true, blank: "" };
const languages = Object.entries(LANGUAGES);

/** @param {string} iban */
export const inFours = (iban) => iban.replace(/.{4}(?=.)/g, "$& ");

/** @param {string | null} code */
const languageName = (code) => languages.find(([one]) => one === code)?.[1];

export const issuerFields = () => [
  paragraph("issuer", t("contact.issuer"), { ...blank, hint: t("contact.issuer_hint") }),
  text("iban", "IBAN", blank),
  text("creditor_id", t("contact.creditor_id"), { ...blank, hint: t("contact.creditor_id_hint") }),
  text("vat_id", t("document.vat_id"), blank),
  ...taxpayerFields(),
  decimal("due_days", t("contact.due_days"), { max: 365, initial: 14 }),
  choice("language", t("contact.language"), { among: languages }),
  text("country", t("contact.country"), { ...blank, hint: t("contact.country_hint") }),
  tick("hold_incomplete", t("taxes.hold"), { hint: t("taxes.hold_hint") }),
  paragraph("payment_note", t("contact.payment_note"), blank),
  text("last_invoice_number", t("contact.last_invoice"), { ...blank, hint: t("contact.last_invoice_hint") }),
  text("last_self_billed_number", t("contact.last_self_billed"), blank),
];

/** @param {Record<string, any>} settings */
export const issuerFacts = (settings) => [
  [t("contact.issuer"), settings.issuer || t("ui.not_set")],
  ["IBAN", inFours(settings.iban) || t("ui.not_set")],
  [t("contact.creditor_id"), settings.creditor_id],
  [t("document.vat_id"), settings.vat_id],
  ...taxpayerFacts(settings),
  [t("contact.due_days"), String(settings.due_days)],
  [t("contact.language"), languageName(settings.language)],
  [t("contact.payment_note"), settings.payment_note],
  [t("contact.last_invoice"), settings.last_invoice_number],
  [t("contact.last_self_billed"), settings.last_self_billed_number],
];

export const contactFields = () => [
  text("member_number", t("member_import.column.member_number"), blank),
  text("email", t("contact.email"), blank),
  choice("language", t("contact.language"), {
    among: languages,
    optional: true,
    blank: null,
    none: t("contact.usual_language"),
  }),
  text("iban", "IBAN", blank),
  text("vat_id", t("document.vat_id"), blank),
  optionalGroup("mandate", t("contact.pays_by_debit"), [
    text("id", t("contact.mandate_id")),
    day("signed", t("contact.mandate_signed")),
  ]),
  folded(t("sepa.more"), [
    text("account_holder", t("sepa.account_holder"), { ...blank, hint: t("sepa.account_holder_hint") }),
    text("bic", "BIC", { ...blank, hint: t("sepa.bic_hint") }),
    day("mandate_ended", t("sepa.mandate_ended"), { ...blank, blank: null, hint: t("sepa.mandate_ended_hint") }),
    day("last_debit", t("sepa.last_debit"), { ...blank, blank: null, hint: t("sepa.last_debit_hint") }),
  ]),
];

/** @param {{id: string, signed: string}} mandate */
export const mandateText = ({ id, signed }) => t("contact.mandate_of", { id, day: date(signed) });

/** @param {Record<string, any>} details */
export const contactFacts = (details) => [
  [t("member_import.column.member_number"), details.member_number],
  [t("contact.email"), details.email],
  [t("contact.language"), languageName(details.language)],
  ["IBAN", inFours(details.iban)],
  [t("sepa.account_holder"), details.account_holder],
  [t("document.vat_id"), details.vat_id],
  ...taxpayerFacts(details),
  [t("contact.mandate"), details.mandate && mandateText(details.mandate)],
  [t("sepa.mandate_ended"), details.mandate?.signed < details.mandate_ended && date(details.mandate_ended)],
];

export async function changeIssuer() {
  const settings = await get("settings");
  const fields = issuerFields();
  ask(t("contact.issuer_title"), {
    fields,
    values: Object.fromEntries(fields.map(({ key }) => [key, settings[key]])),
    submit: (/** @type {object} */ given) => patch("settings", given).then(() => t("ui.saved")),
  });
}

/** @typedef {{member: string, period: string, gaps: string[]}} HeldStatement */

/** Word each missing detail once, with all whose it is. @param {Record<string, string[]>} gaps By member. */
function gapTexts(gaps) {
  const whose = (/** @type {string} */ gap) => Object.keys(gaps).filter((id) => gaps[id].includes(gap));
  return [...new Set(Object.values(gaps).flat())].map((gap) =>
    t(`contact.gap.${gap}`, { names: listed(whose(gap).map(partyName)) }),
  );
}

/** @param {HeldStatement[]} held Those of one period. */
export const heldTexts = (held) => ({
  title: t("taxes.held", { count: held.length, period: monthName(held[0].period) }),
  gaps: gapTexts(Object.fromEntries(held.map((one) => [one.member, one.gaps]))),
});

/** Which of a period's statements are held and why, or nothing. @param {HeldStatement[]} held */
export function heldNotice(held) {
  if (!held.length) return null;
  const { title, gaps } = heldTexts(held);
  const ofIssuer = (/** @type {string} */ gap) => gap.startsWith("issuer");
  const members = held.filter((one) => !one.gaps.every(ofIssuer)).map((one) => one.member);
  return notice(
    gaps.length ? "bad" : "info",
    title,
    p(gaps.length ? t("taxes.held_until") : t("taxes.held_released")),
    bullets(gaps),
    actions(
      held.some((one) => one.gaps.some(ofIssuer)) && button(t("contact.issuer_title"), changeIssuer),
      members.map((id) => go(memberPath(id), partyName(id))),
    ),
  );
}

/**
 * What the next documents would lack, or nothing.
 * @param {import("./records.js").MissingDetails & {holding?: boolean}} missing
 */
export function missingNotice({ community, members, holding }) {
  const ids = Object.keys(members);
  return (
    community.length + ids.length > 0 &&
    notice(
      "warn",
      t("contact.missing"),
      bullets([...community.map((gap) => t(`contact.gap.${gap}`)), ...gapTexts(members)]),
      p(holding ? t("taxes.holding") : t("taxes.not_holding")),
      actions(
        (community.length > 0 || !holding) && button(t("contact.issuer_title"), changeIssuer),
        ids.length > 0 && go("import", t("member_import.title")),
      ),
    )
  );
}
