// A grid tariff: in words, and as a form.

import { currency, number, perKwh, price } from "../format.js";
import { t } from "../labels.js";
import { Mistake, choice, decimal, decimals, folded, numberOrName, optionalGroup, rows, text } from "../ui/fields.js";
import { facts } from "../ui/parts.js";
import { seasonText, windowFields } from "./window_fields.js";

/** Of versions in order of `from_day`, the one that holds on `day`; or else the first. */
export const versionOn = (versions, day) => versions.findLast((one) => (one.from_day ?? "") <= day) ?? versions[0];

const priced = (value) =>
  typeof value === "string" ? t("tariffs.follows", { name: value }) : `${price(value)} ${perKwh()}`;

function importText({ import_price: given, tiers, tier_mode: mode }) {
  if (Array.isArray(given))
    return given
      .map((one) =>
        t("tariffs.window", { start: one.start.slice(0, 5), end: one.end.slice(0, 5), price: priced(one.price) }) +
        seasonText(one),
      )
      .join("\n");
  if (!tiers.length) return priced(given);
  const lines = tiers.map(
    (one) =>
      `${one.up_to_kwh ? t("tariffs.up_to_kwh", { kwh: number(one.up_to_kwh, 0) }) : t("tariffs.beyond")}: ${priced(one.price)}`,
  );
  return [...lines, ...(mode === "whole" ? [t("tariffs.whole")] : [])].join("\n");
}

export const tariffFacts = (tariff) =>
  facts(
    [t("tariffs.buying"), importText(tariff)],
    [t("line.network_fee"), tariff.network_fee && priced(tariff.network_fee)],
    [t("tariffs.feeding_in"), priced(tariff.export_price)],
    [t("tariffs.limit"), tariff.export_limit_kw !== null && `${number(tariff.export_limit_kw)} kW`],
    [
      t("line.peak_charge"),
      tariff.peak_charge.some(Boolean) &&
        t("tariffs.per_kw_month", { prices: tariff.peak_charge.map(price).join(", "), currency: currency() }),
    ],
    [
      t("tariffs.peak_counts"),
      tariff.peak_window &&
        `${tariff.peak_window.start.slice(0, 5)}–${tariff.peak_window.end.slice(0, 5)}${seasonText(tariff.peak_window)}`,
    ],
    [
      t("line.fixed_charge"),
      tariff.fixed_charge && t("tariffs.price_month", { price: price(tariff.fixed_charge), currency: currency() }),
    ],
  );

const KINDS = [
  ["flat", t("tariffs.flat")],
  ["windows", t("tariffs.by_time")],
  ["series", t("tariffs.spot")],
  ["tiers", t("tariffs.by_use")],
];
const is = (kind) => ({ when: (values) => values.kind === kind });

export function tariffFields() {
  const perUnit = { unit: perKwh(), min: undefined };
  const either = { unit: perKwh(), initial: 0, hint: t("tariffs.number_or_series") };
  return [
    choice("kind", t("tariffs.kind"), { among: KINDS }),
    decimal("flat", t("ui.buying_price"), { ...perUnit, ...is("flat") }),
    text("series", t("tariffs.series"), { ...is("series"), hint: t("tariffs.series_hint") }),
    rows(
      "windows",
      t("tariffs.windows"),
      t("tariffs.add_window"),
      windowFields(decimal("price", t("ui.price"), perUnit)),
      { ...is("windows"), hint: t("tariffs.windows_hint") },
    ),
    rows(
      "tiers",
      t("tariffs.tiers"),
      t("tariffs.add_tier"),
      [
        decimal("up_to_kwh", t("tariffs.up_to"), { unit: t("tariffs.kwh_month"), optional: true }),
        decimal("price", t("ui.price"), perUnit),
      ],
      { ...is("tiers"), hint: t("tariffs.tiers_hint") },
    ),
    choice("tier_mode", t("tariffs.tier_mode"), {
      ...is("tiers"),
      among: [
        ["block", t("tariffs.tier_block")],
        ["whole", t("tariffs.tier_whole")],
      ],
    }),
    numberOrName("network_fee", t("line.network_fee"), either),
    numberOrName("export_price", t("tariffs.export_price"), either),
    folded(t("tariffs.monthly"), [
      decimal("fixed_charge", t("line.fixed_charge"), {
        unit: t("tariffs.per_month", { currency: currency() }),
        initial: 0,
      }),
      decimals("peak_charge", t("line.peak_charge"), {
        unit: t("tariffs.per_kw", { currency: currency() }),
        initial: [0],
        hint: t("tariffs.peak_hint"),
      }),
      optionalGroup("peak_window", t("tariffs.peak_window"), windowFields()),
      decimal("export_limit_kw", t("tariffs.limit"), { unit: "kW", optional: true }),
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
    throw new Mistake(kind === "tiers" ? t("tariffs.no_tier") : t("tariffs.no_window"));
  return kind === "tiers" ? { ...rest, tiers } : { ...rest, import_price: { flat, series, windows }[kind] };
}
