// The details that documents, mail and the bank need: the community's, and each member's.

import { get, patch } from "../api.js";
import { date, listed } from "../format.js";
import { LANGUAGES, t } from "../labels.js";
import { ask, button } from "../ui/act.js";
import { choice, day, decimal, folded, optionalGroup, paragraph, text } from "../ui/fields.js";
import { actions, bullets, go, notice } from "../ui/parts.js";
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
  decimal("due_days", t("contact.due_days"), { max: 365, initial: 14 }),
  choice("language", t("contact.language"), { among: languages }),
  text("country", t("contact.country"), { ...blank, hint: t("contact.country_hint") }),
  paragraph("payment_note", t("contact.payment_note"), blank),
];

/** @param {Record<string, any>} settings */
export const issuerFacts = (settings) => [
  [t("contact.issuer"), settings.issuer || t("ui.not_set")],
  ["IBAN", inFours(settings.iban) || t("ui.not_set")],
  [t("contact.creditor_id"), settings.creditor_id],
  [t("document.vat_id"), settings.vat_id],
  [t("contact.due_days"), String(settings.due_days)],
  [t("contact.language"), languageName(settings.language)],
  [t("contact.payment_note"), settings.payment_note],
];

export const contactFields = () => [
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
  [t("contact.email"), details.email],
  [t("contact.language"), languageName(details.language)],
  ["IBAN", inFours(details.iban)],
  [t("sepa.account_holder"), details.account_holder],
  [t("document.vat_id"), details.vat_id],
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

/**
 * What the next documents would lack, or nothing.
 * @param {import("./records.js").MissingDetails} missing
 */
export function missingNotice({ community, members }) {
  const ids = Object.keys(members);
  const ofMembers = [...new Set(Object.values(members).flat())].map((gap) =>
    t(`contact.gap.${gap}`, { names: listed(ids.filter((id) => members[id].includes(gap)).map(partyName)) }),
  );
  return (
    community.length + ids.length > 0 &&
    notice(
      "warn",
      t("contact.missing"),
      bullets([...community.map((gap) => t(`contact.gap.${gap}`)), ...ofMembers]),
      actions(
        community.length > 0 && button(t("contact.issuer_title"), changeIssuer),
        ids.length > 0 && go("import", t("member_import.title")),
      ),
    )
  );
}
