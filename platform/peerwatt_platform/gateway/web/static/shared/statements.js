// Statements, balances and payments, as members and the operator see them.

import { download, getText, memberPath, path } from "../api.js";
import { amount, currency, date, money, monthName } from "../format.js";
import { button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { badge, heading, link } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { STATEMENT_KINDS, partyName } from "../words.js";
import { checker, receiptNote } from "./check.js";

export const statementName = (one) => `${STATEMENT_KINDS[one.kind] ?? "Statement"} ${one.number}`;
const isNothing = (micro) => !/[1-9]/.test(amount(micro));

export function due(micro, [pays, gets] = ["You pay", "You get"]) {
  return isNothing(micro) ? "Nothing to pay" : `${micro < 0 ? pays : gets} ${money(Math.abs(micro))}`;
}

export const balanceText = (micro) => (isNothing(micro) ? "Nothing" : due(micro, ["Owes", "Is owed"]));

/** By member: what its statements come to, less what has been paid. Positive in the member's favour. */
export function outstanding(statements, payments) {
  const open = new Map();
  for (const one of [...statements, ...payments])
    open.set(one.member, (open.get(one.member) ?? 0) + (one.total_micro ?? one.amount_micro));
  return (member) => open.get(member) ?? 0;
}

export const outstandingTile = (micro) => [
  micro > 0 && !isNothing(micro) ? "Due to you" : "To pay now",
  money(Math.abs(micro)),
  "your statements, less payments",
];

export function statementsTable(statements, routeOf, { none, ofOthers = false, named = false } = {}) {
  const columns = [
    ["Number", (one) => link(routeOf(one), statementName(one))],
    named ? ["Member", (one) => partyName(one.member), "text"] : ["Month", (one) => monthName(one.month), "text"],
    ["Issued", (one) => date(one.issued), "text minor"],
    ["Total", (one) => due(one.total_micro, ofOthers ? ["Pays", "Gets"] : undefined)],
  ];
  const order = (a, b) => (named ? a.number - b.number : b.number - a.number);
  return table("Statements", columns, [...statements].sort(order), {
    none,
    search: named && ((one) => `${one.number} ${one.member}`),
  });
}

export function paymentsTable(payments, { named = false } = {}) {
  const side = (sign) => (one) => (sign * one.amount_micro > 0 ? amount(Math.abs(one.amount_micro)) : "");
  const columns = [
    ["Day", (one) => withRemark(date(one.day), !one.on_ledger && badge(["Being recorded", "info"]))],
    named && ["Member", (one) => partyName(one.member), "text"],
    ["Reference", (one) => one.reference, named ? "text minor" : "text"],
    [`Paid in, ${currency()}`, side(1)],
    [`Paid out, ${currency()}`, side(-1)],
  ];
  const newest = [...payments].sort((a, b) => b.day.localeCompare(a.day));
  return table("Payments", columns, newest, {
    none: "No payment has been recorded.",
    search: (one) => `${one.member} ${one.reference}`,
  });
}

/** The page shows the gateway's printable statement itself, so that screen and paper cannot differ. */
export async function statementPage(member, number, back) {
  const route = memberPath(member) + path`/statements/${number}`;
  const printable = new DOMParser().parseFromString(await getText(route, { format: "html" }), "text/html");
  const check = checker("Check this bill", [{ route }]);
  const save = (label, format) =>
    button(label, () => download(route, { format }, `statement-${number}.${format}`), "", `Download as ${label}`);
  const tools = [
    check.button,
    button("Print", () => print()),
    button("Download receipt", () => download(`${route}/receipt`, {}, `receipt-statement-${number}.json`)),
  ];
  return [
    heading(printable.title.split(" · ")[0], { back, tools }),
    check.result,
    el("div", { class: "paper" }, printable.querySelector("article")),
    el("div", { class: "actions" }, "Download as", save("Web page", "html"), save("CSV", "csv"), save("JSON", "json")),
    receiptNote(),
  ];
}
