// The Bank page, and the entries that need a decision.

import { download, get, path, post } from "../api.js";
import { amount, currency, date, listed, money } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, refresh } from "../ui/act.js";
import { choice, day } from "../ui/fields.js";
import { actions, bullets, card, heading, note, notice, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { SHARED_STORAGE, partyName } from "../words.js";
import { inFours } from "./details.js";
import { filesList, nextFiles } from "./sepa_files.js";
import { previewButton, statementButton } from "./statement_upload.js";

/** @typedef {import("./records.js").BankEntry} BankEntry */
/** @typedef {import("./records.js").BankView} BankView */

/**
 * @param {BankEntry} entry
 * @param {string} decision
 */
const decide = (entry, decision) => post(path`bank/entries/${entry.id}/decision`, { decision });

/** @param {BankEntry} entry */
async function chooseMember(entry) {
  /** @type {{id: string}[]} */
  const members = await get("members");
  const among = members.filter(({ id }) => id !== SHARED_STORAGE).map(({ id }) => [id, partyName(id)]);
  ask(t("bank.whose"), {
    intro: [money(entry.amount_micro), entry.name, entry.text].filter(Boolean).join(" · "),
    fields: [choice("member", t("ui.member"), { among: among.sort((a, b) => a[1].localeCompare(b[1])) })],
    label: t("bank.book"),
    submit: (/** @type {{member: string}} */ { member }) =>
      decide(entry, `member:${member}`).then(() => t("bank.booked")),
  });
}

/** @param {BankEntry} entry */
function doubtfulItem(entry) {
  /**
   * @param {string} decision
   * @param {string} news
   */
  const act = (decision, news) => () => decide(entry, decision).then(() => refresh(news));
  const whose = (/** @type {import("./records.js").Suggestion} */ { decision, members }) =>
    decision.startsWith("file:") ? t("bank.whole_file", { count: members.length }) : partyName(members[0]);
  const reasons = entry.suggestions.map((one) =>
    t(`bank.reason.${one.reason}`, { name: whose(one), open: money(Math.abs(one.open_micro)) }),
  );
  return notice(
    "warn",
    [date(entry.day), money(entry.amount_micro), entry.name].filter(Boolean).join(" · "),
    note([inFours(entry.iban), entry.text].filter(Boolean).join(" · ")),
    bullets([...(entry.seen_before ? [t("bank.seen_before")] : []), ...reasons]),
    actions(
      entry.suggestions.map((one) =>
        button(t("bank.book_to", { name: whose(one) }), act(one.decision, t("bank.booked"))),
      ),
      button(t("bank.choose"), () => chooseMember(entry)),
      button(t("bank.set_aside"), act("aside", t("bank.was_set_aside"))),
    ),
  );
}

/** @param {BankEntry[]} doubtful */
export const decisions = (doubtful) =>
  doubtful.length > 0 && [p(t("bank.doubtful", { count: doubtful.length })), doubtful.map(doubtfulItem)];

/** @param {BankEntry[]} entries */
function entriesTable(entries) {
  const undo = (/** @type {BankEntry} */ entry) =>
    ask(t("bank.undo_ask"), {
      intro: t("bank.undo_intro"),
      label: t("bank.undo"),
      submit: () => decide(entry, "undo").then(() => t("bank.undone")),
    });
  /** @type {[string, (entry: BankEntry) => unknown, string?][]} */
  const columns = [
    [t("ui.day"), (entry) => date(entry.day)],
    [t("bank.entry"), (entry) => withRemark(entry.name, entry.text), "text minor"],
    [currency(), (entry) => amount(entry.amount_micro)],
    [t("ui.member"), (entry) => listed(entry.members.map(partyName), 2) || t("bank.no_member"), "text"],
    ["", (entry) => button(t("bank.undo"), () => undo(entry))],
  ];
  return table(t("bank.entries"), columns, entries, {
    none: t("bank.no_entries"),
    search: (/** @type {BankEntry} */ entry) => `${entry.name} ${entry.text} ${entry.members.map(partyName)}`,
  });
}

export function exportJournal() {
  const { today } = session.community;
  ask(t("bank.journal"), {
    intro: t("bank.journal_intro"),
    fields: [day("first", t("bank.first")), day("last", t("bank.last"))],
    values: { first: `${today.slice(0, 4)}-01-01`, last: today },
    label: t("bank.download"),
    submit: (/** @type {{first: string, last: string}} */ span) =>
      download("journal", span, `journal-${span.first}-${span.last}.csv`),
  });
}

export async function bankPage() {
  /** @type {[BankView, BankEntry[], BankEntry[]]} */
  const [bank, doubtful, entries] = await Promise.all([
    get("bank"),
    get("bank/entries", { state: "doubtful" }),
    get("bank/entries"),
  ]);
  const beyond = Object.entries(bank.unassigned_micro).map(([member, micro]) =>
    t(micro > 0 ? "bank.paid_too_much" : "bank.owes_beyond", { name: partyName(member), amount: money(Math.abs(micro)) }),
  );
  return [
    heading(t("bank.title"), {
      back: ["month", t("treasury.title")],
      tools: [button(t("bank.journal"), exportJournal), previewButton(), statementButton("primary")],
    }),
    doubtful.length > 0 && card(t("bank.decisions"), decisions(doubtful)),
    card(t("bank.files"), nextFiles(bank), filesList(bank.files)),
    beyond.length > 0 && card(t("bank.beyond"), bullets(beyond), note(t("bank.beyond_note"))),
    card(t("bank.entries"), entriesTable(entries.filter((entry) => entry.state !== "doubtful"))),
  ];
}
