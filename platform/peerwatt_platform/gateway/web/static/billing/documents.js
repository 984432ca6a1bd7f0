// Invoices and self-billed credit notes that are not issued yet, as tables.

import { amount, currency, money, monthName, number } from "../format.js";
import { t } from "../labels.js";
import { due } from "../shared/statements.js";
import { inform, button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { lineName, partyName } from "../words.js";

/**
 * @typedef {object} Line
 * @property {string} kind
 * @property {number | null} quantity_milli
 * @property {string | null} unit
 * @property {number | null} unit_price_micro
 * @property {number} price_per
 * @property {number} net_micro
 *
 * @typedef {object} Document
 * @property {"invoice" | "self_billed"} kind
 * @property {string} title
 * @property {Line[]} lines
 * @property {{rate: {percent: number}, base_micro: number, vat_micro: number}[]} vat_amounts
 * @property {number} total_micro
 *
 * @typedef {{member: string, period: string, documents: Document[], balance_micro: number}} DocumentSet
 * @typedef {[string, string, string, number]} Row The item, its quantity, its unit price and its amount.
 */

/** @param {Line} line @returns {Row} */
function row(line) {
  const { quantity_milli: quantity, unit_price_micro: price } = line;
  const counted = quantity === null ? "" : number(quantity / 1000, 3, line.unit === "kWh" ? 3 : 0);
  const agreed = price === null ? "" : number(price / 1e6, 6, 2);
  return [
    lineName(line),
    counted && `${counted} ${t(`document.unit.${line.unit}`)}`,
    line.price_per === 12 ? `${agreed} / ${t("document.unit.year")}` : agreed,
    line.net_micro,
  ];
}

/** @param {Document} one */
export function documentTable(one) {
  const title = t(`document.title.${one.title}`);
  const taxes = one.vat_amounts
    .filter((part) => part.rate.percent)
    .map(({ rate, base_micro: base, vat_micro: vat }) => [
      t("statement.vat", { percent: number(rate.percent, 4, 0), base: amount(base) }),
      "",
      "",
      vat,
    ]);
  /** @type {[string, (row: Row) => string, string?][]} */
  const columns = [
    [t("statement.item"), ([item]) => item],
    [t("document.quantity"), ([, quantity]) => quantity],
    [t("document.unit_price", { currency: currency() }), ([, , price]) => price, "minor"],
    [currency(), ([, , , micro]) => amount(micro)],
  ];
  const rows = [...one.lines.map(row), ...taxes, [t("statement.total"), "", "", one.total_micro]];
  return [el("h3", null, title), table(title, columns, rows)];
}

/** @param {DocumentSet} set */
const show = (set) =>
  inform(
    `${partyName(set.member)}, ${monthName(set.period)}`,
    set.documents.map(documentTable),
    p(el("strong", null, due(set.balance_micro, "other"))),
  );

/** @param {DocumentSet[]} sets @param {Document["kind"]} kind */
const totalOf = (sets, kind) =>
  sets.flatMap((set) => set.documents).reduce((sum, one) => sum + (one.kind === kind ? one.total_micro : 0), 0);

/** A row for each member, which opens its documents. @param {DocumentSet[]} sets @param {string} none */
export function setsTable(sets, none) {
  const several = new Set(sets.map((set) => set.period)).size > 1;
  /** @param {Document["kind"]} kind @returns {(set: DocumentSet) => string} */
  const cell = (kind) => (set) => (set.documents.some((one) => one.kind === kind) ? amount(totalOf([set], kind)) : "");
  /** @type {([string, (set: DocumentSet) => unknown, string?] | false)[]} */
  const columns = [
    [t("ui.member"), (set) => partyName(set.member)],
    several && [t("statement.period"), (set) => monthName(set.period), "text"],
    [t("document.title.invoice"), cell("invoice"), "minor"],
    [t("billing.credit_note"), cell("self_billed"), "minor"],
    [t("statement.total"), (set) => due(set.balance_micro, "other")],
    [
      "",
      (set) => button(t("billing.show"), () => show(set), "", t("billing.show_of", { name: partyName(set.member) })),
    ],
  ];
  const [invoiced, credited] = [money(totalOf(sets, "invoice")), money(totalOf(sets, "self_billed"))];
  return [
    table(t("billing.drafts"), columns, sets, {
      none,
      search: (/** @type {DocumentSet} */ set) => partyName(set.member),
    }),
    sets.length > 0 && p(t("billing.totals", { invoiced, credited })),
  ];
}
