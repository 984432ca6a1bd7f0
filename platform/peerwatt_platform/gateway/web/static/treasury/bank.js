// The Bank page: SEPA files, and the entries of statements.

import { download, get, memberPath } from "../api.js";
import { amount, currency, date, listed, money } from "../format.js";
import { language, t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { day } from "../ui/fields.js";
import { bullets, card, heading, link, note } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { partyName } from "../words.js";
import { decide, decisions } from "./entry_decisions.js";
import { filesList, nextFiles } from "./sepa_files.js";
import { previewButton, statementButton } from "./statement_upload.js";

/** @typedef {import("./entry_decisions.js").BankEntry} BankEntry */
/** @typedef {import("./records.js").BankView} BankView */

/** @param {BankEntry[]} entries */
function entriesTable(entries) {
  const undo = (/** @type {BankEntry} */ entry) =>
    ask(t("bank.undo_ask"), {
      intro: t("bank.undo_intro"),
      label: t("bank.undo"),
      submit: () => decide(entry, "undo").then(() => t("bank.undone")),
    });
  const whose = (/** @type {BankEntry} */ entry) => listed(entry.members.map(partyName), 2) || t("bank.no_member");
  /** @type {[string, (entry: BankEntry) => unknown, string?][]} */
  const columns = [
    [t("bank.entry"), (entry) => withRemark([date(entry.day), entry.name].filter(Boolean).join(" · "), entry.text), "text"],
    [currency(), (entry) => withRemark(amount(entry.amount_micro), whose(entry))],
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
      download("journal", { ...span, language }, `journal-${span.first}-${span.last}.csv`),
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
    link(
      memberPath(member),
      t(micro > 0 ? "bank.paid_too_much" : "bank.owes_beyond", { name: partyName(member), amount: money(Math.abs(micro)) }),
    ),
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
