// The community's own prices, fees and VAT: as form fields, and in words.

import { currency, listed, perKwh, price } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { seasonText, windowFields } from "../shared/window_fields.js";
import { el } from "../ui/dom.js";
import { Mistake, choice, decimal, numberOrName, rows, text } from "../ui/fields.js";
import { details } from "../ui/parts.js";
import { PRICE_RULES, SHARED_STORAGE, partyName } from "../words.js";

/**
 * @typedef {number | string | {start: string, end: string, price: number}[] | null} Price
 * @typedef {{name: string, amount: number, per: string, every: string, members: string[] | null}} Fee
 * @typedef {object} Market
 * @property {string} pricing
 * @property {Price} buy_price
 * @property {Price} sell_price
 * @property {string | null} grid_payer
 * @property {Price} grid_resale_price
 *
 * @typedef {{market: Market, fees: Fee[]}} Rules
 * @typedef {(values: Record<string, string>) => unknown} When
 */

const COMMUNITY = "community";
const members = () => [...session.names.keys()].filter((id) => id !== SHARED_STORAGE);

/**
 * One price, the name of a series, or prices by the time of day.
 * @param {string} key
 * @param {string} label
 * @param {{when?: When, optional?: boolean, hint?: string}} options
 */
function agreedPrice(key, label, { when, optional = false, hint }) {
  /** @param {Price} [value] */
  function build(value) {
    const byTime = Array.isArray(value);
    const one = numberOrName(key, label, { unit: perKwh(), optional: true, blank: null, hint }).build(
      byTime ? null : value,
    );
    if (!optional) one.node.querySelector("label span").textContent = ` (${perKwh()})`;
    const fields = windowFields(decimal("price", t("ui.price"), { unit: perKwh(), min: undefined }));
    const windows = rows(key, label, t("tariffs.add_window"), fields).build(byTime ? value : []);
    const fold = Object.assign(details(t("tariffs.by_time"), windows.node), { open: byTime });
    function read() {
      const [single, timed, input] = [one.read(), windows.read(), one.node.querySelector("input")];
      if (single !== null && timed.length) throw new Mistake(t("billing.one_or_windows", { label }), input);
      if (single === null && !timed.length && !optional) throw new Mistake(`${label}: ${t("ui.fill_in")}`, input);
      return timed.length ? timed : single;
    }
    return { node: el("div", { class: "wide" }, one.node, fold), read };
  }
  return { key, when, build };
}

/** Fields of `market`, beside its `pricing`. */
export function fixedPriceFields() {
  /** @type {When} */
  const when = ({ pricing }) => pricing === "fixed";
  return [
    agreedPrice("buy_price", t("billing.buy_price"), { when, hint: t("billing.before_vat") }),
    agreedPrice("sell_price", t("billing.sell_price"), { when, hint: t("billing.margin_hint") }),
  ];
}

/** Fields of `market`, beside its `shared_meter`. */
export const gridPayerFields = () => [
  choice("grid_payer", t("billing.grid_payer"), {
    among: [[COMMUNITY, t("billing.the_community")], ...members().map((id) => [id, partyName(id)])],
    optional: true,
    blank: null,
    none: t("billing.each_its_part"),
    when: (/** @type {Record<string, string>} */ values) => values.shared_meter || values.grid_payer,
  }),
  agreedPrice("grid_resale_price", t("billing.resale_price"), {
    optional: true,
    hint: t("billing.resale_hint"),
    when: (values) => values.grid_payer,
  }),
];

/** A hidden field keeps its value, and a resale price means nothing without a payer. @param {Rules} rules */
export const tidied = (rules) =>
  rules.market.grid_payer ? rules : { ...rules, market: { ...rules.market, grid_resale_price: null } };

/** Fields of a member's terms. */
export const ownPriceFields = () => [
  agreedPrice("buy_price", t("billing.buy_price"), { optional: true, hint: t("billing.own_price_hint") }),
  agreedPrice("sell_price", t("billing.sell_price"), { optional: true }),
];

/** Some members, or with none chosen everyone. @param {string} key @param {string} label */
export function someMembers(key, label) {
  /** @param {string[] | null} [chosen] */
  function build(chosen) {
    const boxes = members().map((id) => el("input", { type: "checkbox", value: id, checked: !!chosen?.includes(id) }));
    const list = boxes.map((box) => el("label", { class: "tick" }, box, partyName(box.value)));
    const fold = Object.assign(details(label, list), { open: Boolean(chosen) });
    function read() {
      const ids = boxes.filter((box) => box.checked).map((box) => box.value);
      return ids.length ? ids : null;
    }
    return { node: el("div", { class: "wide" }, fold), read };
  }
  return { key, build };
}

/** @param {string} prefix @param {string[]} keys */
const among = (prefix, keys) => keys.map((key) => [key, t(`billing.choice.${prefix}.${key}`)]);

export function feesField() {
  const { key, build } = rows(
    "fees",
    t("line.fee"),
    t("billing.add_fee"),
    [
      text("name", t("billing.fee_name")),
      decimal("amount", t("months.amount"), { unit: currency(), min: undefined }),
      choice("per", t("billing.fee_per"), {
        among: among("per", ["member", "metering_point", "kwh_bought", "kwh_sold"]),
      }),
      choice("every", t("billing.fee_every"), {
        among: among("every", ["month", "year", "once"]),
        when: (/** @type {Record<string, string>} */ values) => !values.per.startsWith("kwh"),
      }),
      someMembers("members", t("billing.only_some")),
    ],
    { hint: t("billing.fees_hint") },
  );
  /** @param {Fee} fee */
  const perEnergy = (fee) => (fee.per.startsWith("kwh") ? { ...fee, every: "month" } : fee);
  return {
    key,
    /** @param {Fee[]} [fees] */
    build(fees) {
      const { node, read } = build(fees);
      return { node, read: () => read().map(perEnergy) };
    },
  };
}

/** Fields of the settings. */
export const periodFields = () => [
  choice("period", t("billing.period"), { among: among("period", ["month", "quarter", "year"]) }),
  decimal("small_correction", t("billing.small"), { unit: currency(), hint: t("billing.small_hint") }),
];

/** @param {Price} value @returns {string} */
export function priceText(value) {
  if (!Array.isArray(value))
    return typeof value === "string" ? t("tariffs.follows", { name: value }) : `${price(value)} ${perKwh()}`;
  return value
    .map((one) =>
      t("tariffs.window", { start: one.start.slice(0, 5), end: one.end.slice(0, 5), price: priceText(one.price) }) +
      seasonText(one),
    )
    .join("\n");
}

/** @param {Fee} fee */
export function feeText(fee) {
  const parts = [`${price(fee.amount)} ${currency()} ${t(`billing.choice.per.${fee.per}`)}`];
  if (!fee.per.startsWith("kwh")) parts.push(t(`billing.choice.every.${fee.every}`));
  return `${fee.name}: ${parts.join(", ")}${fee.members ? ` (${listed(fee.members.map(partyName))})` : ""}`;
}

/** Pairs of label and text, for `facts`. @param {Rules} rules */
export function moneyFacts({ market, fees }) {
  const [fixed, payer] = [market.pricing === "fixed", market.grid_payer];
  return [
    [t("settings.pricing"), PRICE_RULES[market.pricing] ?? market.pricing],
    [t("billing.buy_price"), fixed && priceText(market.buy_price)],
    [t("billing.sell_price"), fixed && priceText(market.sell_price)],
    [t("line.fee"), fees.map(feeText).join("\n")],
    [t("billing.grid_payer"), payer && (payer === COMMUNITY ? t("billing.the_community") : partyName(payer))],
    [t("billing.resale_price"), market.grid_resale_price !== null && priceText(market.grid_resale_price)],
  ];
}
