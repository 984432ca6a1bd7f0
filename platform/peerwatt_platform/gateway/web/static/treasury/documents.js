// Documents as PDFs, and whether they are paid.

import { download, memberPath, path } from "../api.js";
import { date, money, monthName, total } from "../format.js";
import { t } from "../labels.js";
import { statementName } from "../shared/statements.js";
import { button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { badge, link } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { partyName } from "../words.js";

/** @typedef {import("./records.js").StatementDocuments} StatementDocuments */

const TONES = { open: "info", paid: "good", overdue: "bad" };

/**
 * @param {StatementDocuments} one
 * @param {import("./records.js").DocumentSummary} document
 */
function pdfButton(one, { number, title, file_name }) {
  const name = t(`document.title.${title}`);
  const save = () => download(memberPath(one.member) + path`/documents/${number}`, {}, file_name);
  return button(`PDF ${number}`, save, "", t("treasury.pdf_of", { name, number }));
}

/**
 * A paid statement asks for nothing.
 * @param {StatementDocuments} one
 * @param {"you" | "other"} voice
 */
export function amountText({ total_micro, state, offset_micro, written_off_micro }, voice) {
  if (!total_micro) return money(0);
  if (state === "paid" && (offset_micro || written_off_micro))
    return t(`account.statement.${total_micro > 0 ? "credit" : "debt"}`, { amount: money(Math.abs(total_micro)) });
  const verb = state === "paid" ? ["paid", "got"] : ["pays", "gets"];
  return t(`treasury.amount.${voice}_${verb[Number(total_micro > 0)]}`, { amount: money(Math.abs(total_micro)) });
}

/** @param {StatementDocuments} one */
function outlook(one) {
  if (one.ordered) return t("treasury.with_bank");
  if (one.returned && !one.by_sepa) return t("treasury.returned");
  const method = one.total_micro > 0 ? "payout" : one.by_sepa ? "direct_debit" : "transfer";
  return t(`treasury.due.${method}`, { day: date(one.due) });
}

/** @param {StatementDocuments} one */
function stateCell(one) {
  const { state, open_micro, offset_micro, written_off_micro } = one;
  const remarks = [
    offset_micro > 0 && t("account.statement.offset", { amount: money(offset_micro) }),
    written_off_micro > 0 && t("account.statement.written_off", { amount: money(written_off_micro) }),
    state !== "paid" && open_micro !== one.total_micro && t("treasury.left", { amount: money(Math.abs(open_micro)) }),
    state !== "paid" && outlook(one),
  ];
  const otherwise = state === "paid" && (offset_micro || written_off_micro);
  const label = otherwise ? t("account.statement.settled") : t(`treasury.state.${state}`);
  return withRemark(badge([label, TONES[state]]), remarks.filter(Boolean).join(" · "));
}

/**
 * @param {StatementDocuments[]} rows
 * @param {(one: StatementDocuments) => string} routeOf Where a statement's own page is.
 * @param {{none?: string, named?: boolean, ofOthers?: boolean}} options `named`: by member, and not by period.
 */
export function documentsTable(rows, routeOf, { none, named = false, ofOthers = named }) {
  const name = (/** @type {StatementDocuments} */ one) =>
    named
      ? link(routeOf(one), partyName(one.member))
      : withRemark(link(routeOf(one), statementName({ number: one.statement })), monthName(one.period));
  /** @type {([string, (one: StatementDocuments) => unknown, string?] | false)[]} */
  const columns = [
    [
      named ? t("ui.member") : t("statement.number"),
      (one) => [
        name(one),
        el(
          "div",
          { class: "pdfs" },
          one.documents.map((document) => pdfButton(one, document)),
        ),
      ],
    ],
    ofOthers && [t("contact.email"), (one) => (one.mail ? t(`outbox.state.${one.mail}`) : "–"), "text minor"],
    [
      t("statement.total"),
      (one) => [
        el("div", null, amountText(one, ofOthers ? "other" : "you")),
        stateCell(one),
      ],
    ],
  ];
  const search = (/** @type {StatementDocuments} */ one) =>
    `${partyName(one.member)} ${one.reference} ${one.documents.map(({ number }) => number)}`;
  return table(t("treasury.documents"), columns, named ? rows : [...rows].reverse(), { none, search: named && search });
}

/**
 * What members have still to pay, and what they are still to get.
 * @param {StatementDocuments[]} rows
 */
export const openAmounts = (rows) =>
  [-1, 1].map((sign) =>
    Math.abs(
      total(
        rows.filter((one) => sign * one.open_micro > 0),
        "open_micro",
      ),
    ),
  );
