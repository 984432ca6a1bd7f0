// Statements, balances and payments, as members and the operator see them.

import { download, getText, memberPath, path } from "../api.js";
import { amount, currency, date, money, monthName } from "../format.js";
import { language, t } from "../labels.js";
import { button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { badge, heading, link } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { STATEMENT_KINDS, partyName } from "../words.js";
import { checker, receiptNote } from "./check.js";

export const statementName = (one) => `${STATEMENT_KINDS[one.kind] ?? STATEMENT_KINDS.statement} ${one.number}`;
const isNothing = (micro) => !/[1-9]/.test(amount(micro));

/** `voice` is "you", "other" or "balance". */
export function due(micro, voice = "you") {
  if (isNothing(micro)) return t("statement.nothing_to_pay");
  return t(`statement.due.${voice}_${micro < 0 ? "pays" : "gets"}`, { amount: money(Math.abs(micro)) });
}

const paid = ({ total_micro: micro }) =>
  micro < 0
    ? t("billing.settled_amount", { amount: money(-micro) })
    : t("billing.paid_out_amount", { amount: money(micro) });

export const balanceText = (micro) => (isNothing(micro) ? t("statement.nothing") : due(micro, "balance"));

/** By member: what its statements come to, less what has been paid. Positive in the member's favour. */
export function outstanding(statements, payments) {
  const open = new Map();
  for (const one of [...statements, ...payments])
    open.set(one.member, (open.get(one.member) ?? 0) + (one.total_micro ?? one.amount_micro));
  return (member) => open.get(member) ?? 0;
}

export const outstandingTile = (micro) => [
  micro > 0 && !isNothing(micro) ? t("statement.due_to_you") : t("statement.to_pay"),
  money(Math.abs(micro)),
  t("statement.less_payments"),
];

export function statementsTable(statements, routeOf, { none, ofOthers = false, named = false } = {}) {
  const columns = [
    [t("statement.number"), (one) => link(routeOf(one), statementName(one))],
    named
      ? [t("ui.member"), (one) => partyName(one.member), "text"]
      : [t("ui.month"), (one) => monthName(one.month), "text"],
    [t("statement.issued"), (one) => date(one.issued), "text minor"],
    [
      t("statement.total"),
      (one) => (one.total_micro && !one.open_micro ? paid(one) : due(one.total_micro, ofOthers ? "other" : "you")),
    ],
  ];
  const order = (a, b) => (named ? a.number - b.number : b.number - a.number);
  return table(t("statement.list"), columns, [...statements].sort(order), {
    none,
    search: named && ((one) => `${one.number} ${partyName(one.member)}`),
  });
}

export function paymentsTable(payments, { named = false } = {}) {
  const side = (sign) => (one) => (sign * one.amount_micro > 0 ? amount(Math.abs(one.amount_micro)) : "");
  const columns = [
    [t("ui.day"), (one) => withRemark(date(one.day), !one.on_ledger && badge([t("statement.recording"), "info"]))],
    named && [t("ui.member"), (one) => partyName(one.member), "text"],
    [t("statement.reference"), (one) => one.reference, "text minor"],
    [t("statement.paid_in", { currency: currency() }), side(1)],
    [t("statement.paid_out", { currency: currency() }), side(-1)],
  ];
  const newest = payments.filter((one) => ["payment", "return"].includes(one.kind)).sort((a, b) => b.day.localeCompare(a.day));
  return table(t("statement.payments"), columns, newest, {
    none: t("statement.no_payments"),
    search: (one) => `${partyName(one.member)} ${one.reference}`,
  });
}

/** The page shows the gateway's printable statement itself, so that screen and paper cannot differ. */
export async function statementPage(member, number, back) {
  const route = memberPath(member) + path`/statements/${number}`;
  const printable = new DOMParser().parseFromString(await getText(route, { format: "html", language }), "text/html");
  const check = checker(t("check.bill"), [{ route }]);
  const save = (label, format) =>
    button(
      label,
      () => download(route, { format, language }, `statement-${number}.${format}`),
      "",
      t("statement.download_as", { label }),
    );
  const pdfs = [...printable.querySelectorAll("[data-document]")].map(({ dataset: { document: name } }) =>
    button(`PDF ${name}`, () => download(memberPath(member) + path`/documents/${name}`, {}, `${name}.pdf`)),
  );
  const tools = [
    ...pdfs,
    check.button,
    button(t("statement.print"), () => print()),
    button(t("check.receipt"), () => download(`${route}/receipt`, {}, `receipt-statement-${number}.json`)),
  ];
  return [
    heading(printable.title.split(" · ")[0], { back, tools }),
    check.result,
    el("div", { class: "paper" }, printable.querySelector("article")),
    el(
      "div",
      { class: "actions" },
      t("statement.download"),
      save(t("statement.web_page"), "html"),
      save("CSV", "csv"),
      save("JSON", "json"),
    ),
    receiptNote(),
  ];
}
