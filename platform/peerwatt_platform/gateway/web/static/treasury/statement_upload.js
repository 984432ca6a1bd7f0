// Upload bank statements, and ask what the columns of a table hold where the file does not say.

import { upload } from "../api.js";
import { amount, currency, date, money, sentence } from "../format.js";
import { t } from "../labels.js";
import { explainFile } from "../shared/file_columns.js";
import { refresh } from "../ui/act.js";
import { choice, tick } from "../ui/fields.js";
import { bullets, note, notice } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { inFours } from "./details.js";
import { fileButton } from "./file_button.js";

/** @typedef {{column: string, use: string, reason: string, example: string}} Column */
/** @typedef {{day: string, amount_micro: number, name: string, iban: string, text: string}} Entry */
/**
 * @typedef {{problem: string | null, setting: string | null, remembered: boolean, needs_look: boolean, columns: Column[],
 *   entries: number, credits_micro: number, debits_micro: number, first_entries: Entry[], notes: string[]}} Preview
 */
/** @typedef {Record<string, any>} Settings */

const ROLES = ["day", "value_day", "amount", "credit", "debit", "direction", "name", "iban", "text", "currency", "ignore"];
const COUNTS = ["booked", "doubtful", "known", "aside"];

/** @param {string} role */
const roleName = (role) => t(`bank_file.role.${role}`);

/** @param {Preview} preview */
function findings({ problem, remembered, entries, credits_micro, debits_micro, first_entries, notes }) {
  const totals = t("bank_file.totals", { count: entries, credits: money(credits_micro), debits: money(debits_micro) });
  /** @type {[string, (entry: Entry) => unknown, string?][]} */
  const columns = [
    [t("ui.day"), (entry) => date(entry.day)],
    [t("bank.entry"), (entry) => withRemark(entry.name, `${inFours(entry.iban)} ${entry.text}`.trim()), "text"],
    [currency(), (entry) => amount(entry.amount_micro)],
  ];
  return [
    problem ? notice("warn", "", sentence(problem)) : notice("good", "", totals),
    remembered && note(t("columns.remembered")),
    first_entries.length > 0 && table(t("bank_file.first_entries"), columns, first_entries),
    notes.length > 0 && bullets(notes.map(sentence)),
  ];
}

/**
 * @param {Preview} preview
 * @param {Column[]} asked
 * @param {Settings} values
 */
function fields({ setting }, asked, values) {
  const roles = asked.map(({ column, use, example }, at) =>
    choice(`role${at}`, /^\d+$/.test(column) ? t("bank_file.column", { number: column }) : column, {
      among: ROLES.map((role) => [role, roleName(role)]),
      optional: true,
      none: use === "unknown" ? t("columns.choose") : t("columns.as_found", { use: roleName(use) }),
      hint: t("bank_file.example", { text: example }),
    }),
  );
  /**
   * @param {string} key
   * @param {string[][]} among
   */
  const question = (key, among) =>
    (setting === key || values[key]) &&
    choice(key, t(`bank_file.ask.${key}`), { among, optional: true, none: t("columns.choose") });
  return [
    question("date_order", [
      ["dmy", "31/12/2025"],
      ["mdy", "12/31/2025"],
    ]),
    question("decimal", [
      [",", "1.234,56"],
      [".", "1,234.56"],
    ]),
    ...roles,
    asked.length > 0 && tick("remember", t("columns.remember"), { initial: true }),
  ];
}

/**
 * Upload the files one by one. One that needs a look is shown first, and the rest follow it.
 * @param {File[]} files
 * @param {boolean} showFirst
 * @param {Record<string, any>[]} taken The answers for the files that are stored already.
 * @param {() => Promise<unknown>} [stored] Called once a file is stored.
 */
async function send([file, ...rest], showFirst, taken = [], stored) {
  const look = (/** @type {Settings} */ settings) => upload("bank/statement-previews", file, settings);
  /** @param {Settings} settings */
  async function store(settings) {
    const answers = [...taken, await upload("bank/statements", file, settings)];
    await stored?.();
    const counts = COUNTS.map((key) => [key, answers.reduce((sum, answer) => sum + answer[key], 0)]);
    const notes = answers.flatMap((answer) => answer.notes).map(sentence);
    refresh([t("bank.uploaded", { ...Object.fromEntries(counts) }), ...notes].join(" "));
    if (rest.length) await send(rest, false, answers);
  }
  /** @type {Preview} */
  const { needs_look, notes } = await look({});
  if (!showFirst && !needs_look && !notes.length) return store({});
  const subject = { intro: t("bank_file.intro"), findings, fields, open: (/** @type {Preview} */ one) => one.columns };
  await explainFile(file, {}, () => [], store, { look, subject });
}

/**
 * Show a file, ask what it leaves open, and upload it.
 * @param {File} file
 * @param {() => Promise<unknown>} stored
 */
export const explainStatement = (file, stored) => send([file], true, [], stored);

/** @param {string} style */
export const statementButton = (style) => fileButton(t("bank.upload"), (files) => send(files, false), { style });

/** Show how a file is read before it is stored, which is also the way to change a remembered answer. */
export const previewButton = () => fileButton(t("bank_file.look"), (files) => send(files, true), { multiple: false });
