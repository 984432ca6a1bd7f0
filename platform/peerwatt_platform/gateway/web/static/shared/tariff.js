// A grid tariff: in words, and as a form.

import { currency, number, perKwh, price } from "../format.js";
import { Mistake, choice, clock, decimal, decimals, folded, numberOrName, rows, text } from "../ui/fields.js";
import { facts } from "../ui/parts.js";

/** Of versions in order of `from_day`, the one that holds on `day`; or else the first. */
export const versionOn = (versions, day) => versions.findLast((one) => (one.from_day ?? "") <= day) ?? versions[0];

const priced = (value) => (typeof value === "string" ? `Follows the series “${value}”` : `${price(value)} ${perKwh()}`);

function importText({ import_price: given, tiers, tier_mode: mode }) {
  if (Array.isArray(given))
    return given.map((one) => `${one.start.slice(0, 5)} to ${one.end.slice(0, 5)}: ${priced(one.price)}`).join("\n");
  if (!tiers.length) return priced(given);
  const lines = tiers.map(
    (one) => `${one.up_to_kwh ? `Up to ${number(one.up_to_kwh, 0)} kWh a month` : "Beyond"}: ${priced(one.price)}`,
  );
  return [...lines, ...(mode === "whole" ? ["The tier reached prices the whole month"] : [])].join("\n");
}

export const tariffFacts = (tariff) =>
  facts(
    ["Buying", importText(tariff)],
    ["Network fee", tariff.network_fee && priced(tariff.network_fee)],
    ["Feeding in", priced(tariff.export_price)],
    ["Feed-in limit", tariff.export_limit_kw !== null && `${number(tariff.export_limit_kw)} kW`],
    [
      "Peak charge",
      tariff.peak_charge.some(Boolean) && `${tariff.peak_charge.map(price).join(", ")} ${currency()} per kW a month`,
    ],
    ["Fixed charge", tariff.fixed_charge && `${price(tariff.fixed_charge)} ${currency()} a month`],
  );

const KINDS = [
  ["flat", "One price"],
  ["windows", "By time of day"],
  ["series", "Changes every day (spot price)"],
  ["tiers", "By monthly use"],
];
const is = (kind) => ({ when: (values) => values.kind === kind });

export function tariffFields() {
  const perUnit = { unit: perKwh(), min: undefined };
  const either = { unit: perKwh(), initial: 0, hint: "A number, or the name of a price series." };
  return [
    choice("kind", "Kind of price", { among: KINDS }),
    decimal("flat", "Buying price", { ...perUnit, ...is("flat") }),
    text("series", "Name of the price series", { ...is("series"), hint: "You supply its prices under Tariffs." }),
    rows(
      "windows",
      "Times of day",
      "a time",
      [clock("start", "From"), clock("end", "Until"), decimal("price", "Price", perUnit)],
      { ...is("windows"), hint: "Together they cover all 24 hours." },
    ),
    rows(
      "tiers",
      "Tiers",
      "a tier",
      [decimal("up_to_kwh", "Up to", { unit: "kWh a month", optional: true }), decimal("price", "Price", perUnit)],
      { ...is("tiers"), hint: "The last tier has no limit." },
    ),
    choice("tier_mode", "A tier's price holds", {
      ...is("tiers"),
      among: [
        ["block", "For the kWh within it"],
        ["whole", "For the whole month"],
      ],
    }),
    numberOrName("network_fee", "Network fee", either),
    numberOrName("export_price", "Price for feeding in", either),
    folded("Monthly charges and limits", [
      decimal("fixed_charge", "Fixed charge", { unit: `${currency()} a month`, initial: 0 }),
      decimals("peak_charge", "Peak charge", {
        unit: `${currency()} per kW`,
        initial: [0],
        hint: "One number, or twelve from January on, with spaces between.",
      }),
      decimal("export_limit_kw", "Feed-in limit", { unit: "kW", optional: true }),
    ]),
  ];
}

export function tariffValues({ import_price: given, ...rest }) {
  const kind = Array.isArray(given)
    ? "windows"
    : typeof given === "string"
      ? "series"
      : rest.tiers.length
        ? "tiers"
        : "flat";
  return { [kind]: given, ...rest, kind };
}

export function tariffOf({ kind, flat, series, windows, tiers, ...rest }) {
  if ({ windows, tiers }[kind]?.length === 0)
    throw new Mistake(`Add at least one ${kind === "tiers" ? "tier" : "time of day"}`);
  return kind === "tiers" ? { ...rest, tiers } : { ...rest, import_price: { flat, series, windows }[kind] };
}
