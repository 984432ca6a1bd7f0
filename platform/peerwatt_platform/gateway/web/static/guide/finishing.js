// The guide once its market exists. Each step saves through the ordinary API, so a kill loses nothing.

import { get, patch, post, remove } from "../api.js";
import { holdsCard } from "../billing/holds.js";
import { draftsCard } from "../billing/outlook.js";
import { sentence } from "../format.js";
import { t } from "../labels.js";
import { addMember, changeDetails } from "../operator/membership.js";
import { issuerFields, missingNotice } from "../treasury/details.js";
import { serverCard } from "../treasury/mail.js";
import { importCard } from "../treasury/member_import.js";
import { announce, button, form, refresh } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { actions, badge, card, go, notice, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";
import { stepPage } from "./steps.js";

/** @typedef {{ id: string, details: { address: string, email: string, iban: string, mandate: object | null } }} Member */

/** @param {string} step */
const backTo = (step) => go(`guide/${step}`, t("guide.back"));
/** @param {string} step */
const onTo = (step) => go(`guide/${step}`, t("guide.next"), "primary");

async function membersPage() {
  /** @type {Member[]} */
  const members = await get("members");
  const lacking = () => badge([t("guide.lacking"), "warn"]);
  /** @param {Member} member */
  const edit = (member) =>
    button(t("ui.change"), () => changeDetails(member), "", t("members.details_of", { name: partyName(member.id) }));
  /** @type {[string, (member: Member) => unknown, string?][]} */
  const columns = [
    [t("ui.member"), ({ id }) => partyName(id)],
    [t("ui.address"), ({ details }) => details.address.replaceAll("\n", ", ") || lacking(), "text"],
    [t("contact.email"), ({ details }) => details.email || lacking(), "text minor"],
    [
      t("guide.pays_by"),
      ({ details }) => (details.mandate ? t("guide.by_debit") : t("guide.by_transfer")),
      "text minor",
    ],
    ["", edit],
  ];
  return stepPage(
    "members",
    card(
      [t("nav.members"), button(t("members.add"), addMember)],
      table(t("nav.members"), columns, members, { search: (/** @type {Member} */ { id }) => partyName(id) }),
    ),
    importCard(),
    actions(onTo("bank")),
  );
}

async function bankPage() {
  const settings = await get("settings");
  const fields = issuerFields();
  const values = Object.fromEntries(fields.map(({ key }) => [key, settings[key]]));
  /** @param {object} given */
  async function save(given) {
    await patch("settings", given);
    location.hash = "#/guide/mail";
  }
  return stepPage(
    "bank",
    el("section", null, form(fields, values, t("guide.next"), save, { beside: backTo("members") })),
  );
}

/** @param {import("../treasury/records.js").Mail} mail */
function testNotice({ state, error, recipient }) {
  if (state === "sent") return notice("good", "", t("guide.test_sent", { address: recipient }));
  if (error) return notice("bad", t("guide.test_failed"), sentence(error));
  return notice("info", "", t("guide.test_waiting"), actions(button(t("guide.look_again"), () => refresh())));
}

async function mailPage() {
  /** @type {import("../treasury/records.js").Outbox} */
  const { server, mails } = await get("mail");
  const [test] = mails.filter(({ kind }) => kind === "test").sort((one, other) => other.id - one.id);
  return stepPage("mail", server && test && testNotice(test), serverCard(server), actions(onTo("bills"), backTo("bank")));
}

async function billsPage() {
  const [[first], missing, holds] = await Promise.all([get("months"), get("documents/missing-details"), get("holds")]);
  async function finish() {
    const here = location.hash;
    await remove("guide");
    announce(t("guide.finished"));
    try {
      await post("cycle", undefined, { hold: true });
    } finally {
      // Settling takes a while, and the operator may have gone on to another page.
      if (location.hash === here) location.hash = first ? `#/month/${first.month}` : "#/";
    }
  }
  return stepPage(
    "bills",
    holdsCard(holds),
    missingNotice(missing),
    first && draftsCard(first.month),
    card(
      t("guide.last_look"),
      p(t("guide.what_follows")),
      actions(button(t("guide.finish"), finish, "primary"), go("settings", t("guide.change_prices")), backTo("mail")),
    ),
  );
}

/** @type {Record<string, () => Promise<unknown>>} */
const PAGES = { members: membersPage, bank: bankPage, mail: mailPage, bills: billsPage };

/** The guide's entry for the head of the operator's menu, as long as it is open. */
export async function guideSections() {
  const page = (/** @type {string} */ step) => (Object.hasOwn(PAGES, step) ? PAGES[step] : membersPage)();
  return (await get("guide")).open ? [["guide", t("guide.menu"), page]] : [];
}
