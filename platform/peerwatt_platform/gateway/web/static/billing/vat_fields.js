// The community's and the members' VAT, with what held earlier: as form fields, and in words.

import { date, number } from "../format.js";
import { t } from "../labels.js";
import { el } from "../ui/dom.js";
import { choice, day, decimal, rows, text, tick } from "../ui/fields.js";

/**
 * @typedef {string | number} SellerVat
 * @typedef {{last_day: string, vat: number, exempt: boolean | null}} EarlierRate
 * @typedef {{vat_percent: number, vat_exempt: boolean, earlier_vat: EarlierRate[]}} VatSettings
 * @typedef {{vat?: SellerVat | null, vat_registered?: boolean, earlier_vat?: {last_day: string, vat: SellerVat}[]}} Seller
 */

/** @param {object[]} fields Those of one earlier entry, beside its last day. */
const earlierRows = (fields) =>
  rows("earlier_vat", t("taxes.earlier"), t("taxes.add_earlier"), [day("last_day", t("taxes.until")), ...fields], {
    hint: t("taxes.earlier_hint"),
  });

/** Fields of the settings. @param {VatSettings} settings */
export function communityVatFields(settings) {
  const earlier = earlierRows([
    decimal("vat", t("taxes.rate"), { unit: "%", max: 100 }),
    tick("exempt", t("taxes.was_exempt")),
  ]);
  /** @param {EarlierRate[]} rates */
  const build = (rates) => earlier.build(rates.map((one) => ({ ...one, exempt: one.exempt ?? settings.vat_exempt })));
  return [
    decimal("vat_percent", t("ui.vat"), { unit: "%", max: 100 }),
    tick("vat_exempt", t("taxes.exempt"), { hint: t("taxes.exempt_hint") }),
    { ...earlier, build },
  ];
}

/**
 * A seller's VAT, which is a word or a percentage.
 * @param {string} key
 * @param {{optional?: boolean, none?: string}} [options]
 */
export function sellerVatChoice(key, options = {}) {
  /** @param {SellerVat | null} [vat] */
  function build(vat) {
    const own = typeof vat === "number";
    const among = ["none", "standard", "reverse-charge", "own"].map((one) => [one, t(`billing.choice.vat.${one}`)]);
    const kind = choice(key, t("billing.seller_vat"), { among, ...options }).build(own ? "own" : vat);
    const rate = decimal(key, t("billing.own_rate"), { unit: "%", max: 100 }).build(own ? vat : undefined);
    const reveal = () => (rate.node.hidden = kind.read() !== "own");
    reveal();
    const node = el("div", { class: "wide fields", onchange: reveal }, kind.node, rate.node);
    return { node, read: () => (rate.node.hidden ? kind.read() : rate.read()) };
  }
  return { key, build };
}

/** @param {Seller} seller */
const vatOf = ({ vat, vat_registered: registered }) => vat ?? (registered ? "standard" : "none");

/** A member's present VAT, which two keys hold. */
export const sellerVatField = () => ({
  /** @param {Seller} seller */
  build(seller) {
    const { node, read } = sellerVatChoice("vat").build(vatOf(seller));
    return { node, read: () => ({ vat: read(), vat_registered: read() !== "none" }) };
  },
});

export const earlierSellerVatField = () => earlierRows([sellerVatChoice("vat")]);

/** Fields of the community's and of a member's details. */
export const taxpayerFields = () => [
  text("tax_number", t("document.tax_number"), { optional: true, blank: "", hint: t("taxes.number_hint") }),
  text("vat_exemption", t("taxes.wording"), { optional: true, blank: "", wide: true, hint: t("taxes.wording_hint") }),
];

/** @param {Record<string, any>} keys */
export const taxpayerFacts = (keys) => [
  [t("document.tax_number"), keys.tax_number],
  [t("taxes.wording"), keys.vat_exemption],
];

/** @param {SellerVat} vat @param {boolean | null} [exempt] */
export function vatText(vat, exempt) {
  const rate = typeof vat === "number" ? `${number(vat, 2, 0)} %` : t(`billing.choice.vat.${vat}`);
  return exempt ? t("taxes.exempt_with", { rate }) : rate;
}

/** @param {string} last @param {string} vat */
const until = (last, vat) => t("taxes.until_day", { day: date(last), vat });

/** @param {VatSettings} settings */
export const communityVatText = ({ vat_percent: percent, vat_exempt: exempt, earlier_vat: earlier }) =>
  [vatText(percent, exempt), ...earlier.map((one) => until(one.last_day, vatText(one.vat, one.exempt ?? exempt)))].join(
    "\n",
  );

/** @param {Seller} seller */
export const sellerVatText = (seller) =>
  [vatText(vatOf(seller)), ...(seller.earlier_vat ?? []).map((one) => until(one.last_day, vatText(one.vat)))].join("\n");
