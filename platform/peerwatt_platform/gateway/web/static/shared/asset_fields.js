// The fields of each asset, as the gateway derives them from its declaration.

import { currency, perKwh } from "../format.js";
import { t, texts } from "../labels.js";
import { clock, decimal, folded, numberOrName, optionalGroup, percent, rows, tick } from "../ui/fields.js";

/**
 * @typedef {object} FormField
 * @property {string} key
 * @property {"flag" | "clock" | "series" | "share" | "number"} kind
 * @property {string | null} unit
 * @property {boolean | number | string | null} initial
 * @property {boolean} optional
 * @property {boolean} signed
 * @property {boolean} folded
 * @typedef {{key: string, several: boolean, fields: FormField[]}} AssetForm
 */

/** @type {AssetForm[]} */
export const FORMS = await (await fetch("pages/asset_forms.json")).json();
const CONTROLS = { flag: tick, clock, series: numberOrName, share: percent, number: decimal };

/**
 * The catalogue's text about an asset, if it has one.
 * @param {string} asset
 * @param {string} name
 */
export const about = (asset, name) => (`asset.${asset}.${name}` in texts ? t(`asset.${asset}.${name}`) : undefined);

/** @param {string} unit */
function unitText(unit) {
  /** @type {Record<string, string>} */
  const named = {
    money: currency(),
    money_per_kwh: perKwh(),
    money_per_hour: t("equipment.per_hour", { currency: currency() }),
    kw_per_hour: t("equipment.kw_per_hour"),
    hours: t("ui.hours"),
  };
  return named[unit] ?? unit;
}

/**
 * @param {string} asset
 * @param {FormField} field
 */
const control = (asset, { key, kind, unit, initial, optional, signed }) =>
  CONTROLS[kind](key, about(asset, key) ?? key, {
    hint: about(asset, `${key}_hint`),
    initial: initial ?? undefined,
    optional,
    ...(unit && { unit: unitText(unit) }),
    ...(signed && { min: undefined }),
  });

/**
 * The fields of one unit of an asset.
 * @param {string} asset
 * @param {string[]} [without] Keys to leave out.
 */
export function unitFields(asset, without = []) {
  const fields = (FORMS.find((form) => form.key === asset)?.fields ?? []).filter((one) => !without.includes(one.key));
  const seldom = fields.filter((one) => one.folded).map((one) => control(asset, one));
  return [
    ...fields.filter((one) => !one.folded).map((one) => control(asset, one)),
    ...(seldom.length ? [folded(about(asset, "more") ?? "…", seldom)] : []),
  ];
}

/** A group of fields for every asset that a member may have. */
export const assetGroups = () =>
  FORMS.map(({ key, several }) =>
    several
      ? rows(key, about(key, "title") ?? key, about(key, "add") ?? `+ ${key}`, unitFields(key))
      : optionalGroup(key, about(key, "title") ?? key, unitFields(key), { hint: about(key, "title_hint") }),
  );
