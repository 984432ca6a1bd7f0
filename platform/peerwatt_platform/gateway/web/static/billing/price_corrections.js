// Correcting the prices, fees or VAT of days that are settled.

import { get, post } from "../api.js";
import { addDays, date, later, listed, perKwh } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { versionOn } from "../shared/tariff.js";
import { ask, button } from "../ui/act.js";
import { choice, day, decimal, text } from "../ui/fields.js";
import { actions, card, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";
import { setsTable } from "./documents.js";
import { feeText, feesField, priceText, someMembers } from "./fields.js";
import { sellerVatChoice, vatText } from "./vat_fields.js";

/**
 * @typedef {object} Correction
 * @property {string} first_day
 * @property {string} last_day
 * @property {number | null} buy_price
 * @property {number | null} sell_price
 * @property {import("./fields.js").Fee[]} fees
 * @property {number | null} vat_percent
 * @property {boolean | null} vat_exempt
 * @property {string | number | null} seller_vat
 * @property {string[] | null} members
 * @property {string} reason
 */

/** @param {Correction} correction @param {object} asking */
async function confirm(correction, asking) {
  const sets = await post("price-corrections/preview", correction, asking);
  ask(t("billing.correct_ask"), {
    intro: [p(t("billing.correct_effect")), setsTable(sets, t("billing.correct_nothing"))],
    label: t("billing.correct_confirm"),
    submit: () => post("price-corrections", correction).then(() => t("billing.correct_done")),
  });
}

const lastSettled = () => addDays(session.community.changes_from, -1);

/**
 * Ask for the days, the right values and a reason, and show what would change.
 * @param {string} title
 * @param {string} intro
 * @param {object[]} fields
 * @param {{last?: string, first?: string, values?: object, tidy?: (given: any) => Correction}} [options]
 */
function askCorrection(title, intro, fields, { last = lastSettled(), first, values, tidy = (given) => given } = {}) {
  ask(title, {
    intro,
    fields: [
      day("first_day", t("billing.first_day"), {
        initial: later(first ?? `${last.slice(0, 8)}01`, session.community.first_day),
      }),
      day("last_day", t("billing.last_day"), { initial: last }),
      ...fields,
      text("reason", t("billing.reason"), { wide: true, hint: t("billing.reason_hint") }),
      someMembers("members", t("billing.only_some")),
    ],
    values,
    label: t("billing.correct_preview"),
    submit: (/** @type {object} */ given, /** @type {object} */ asking) => confirm(tidy(given), asking),
  });
}

function correctPrices() {
  const priced = { unit: perKwh(), min: -Infinity, optional: true };
  askCorrection(t("billing.correct"), t("billing.correct_intro"), [
    decimal("buy_price", t("billing.buy_price"), priced),
    decimal("sell_price", t("billing.sell_price"), priced),
  ]);
}

/** The days of the latest period that has a bill, since fees and VAT are mostly found wrong on one. */
async function latestBill() {
  /** @type {{first_day: string, last_day: string, statements: number}[]} */
  const periods = await get("months");
  const billed = periods.findLast((one) => one.statements > 0);
  return { first: billed?.first_day, last: billed?.last_day ?? lastSettled() };
}

/**
 * Only the fees that were changed in the form are sent. One that was removed is sent with an amount of zero.
 * @param {Correction[]} earlier
 */
async function correctFees(earlier) {
  const [days, versions] = await Promise.all([latestBill(), get("rules")]);
  const covering = earlier.filter((one) => !one.members && one.first_day <= days.last && days.last <= one.last_day);
  /** @type {import("./fields.js").Fee[]} */
  const all = [...versionOn(versions, days.last).rules.fees, ...covering.flatMap((one) => one.fees)];
  const billed = [...new Map(all.map((fee) => [fee.name, fee])).values()].filter((fee) => fee.amount);
  /** @param {Correction} given */
  function tidy(given) {
    const changed = given.fees.filter((fee) => !billed.some((old) => JSON.stringify(old) === JSON.stringify(fee)));
    const removed = billed.filter((old) => !given.fees.some((fee) => fee.name === old.name));
    return { ...given, fees: [...changed, ...removed.map((fee) => ({ ...fee, amount: 0 }))] };
  }
  askCorrection(t("correction.fee"), t("correction.fee_intro"), [feesField()], {
    ...days,
    values: { fees: billed },
    tidy,
  });
}

async function correctVat() {
  const unchanged = { optional: true, none: t("correction.unchanged") };
  const among = [
    ["exempt", t("correction.exempt")],
    ["liable", t("correction.liable")],
  ];
  const fields = [
    decimal("vat_percent", t("correction.standard_rate"), { unit: "%", max: 100, optional: true }),
    choice("vat_exempt", t("billing.the_community"), { among, ...unchanged }),
    sellerVatChoice("seller_vat", unchanged),
  ];
  askCorrection(t("correction.vat"), t("correction.vat_intro"), fields, {
    ...(await latestBill()),
    tidy: (given) => ({ ...given, vat_exempt: given.vat_exempt ? given.vat_exempt === "exempt" : null }),
  });
}

/** @param {Correction} one */
const correctedText = (one) =>
  [
    one.buy_price !== null && `${t("billing.buy_price")}: ${priceText(one.buy_price)}`,
    one.sell_price !== null && `${t("billing.sell_price")}: ${priceText(one.sell_price)}`,
    ...one.fees.map(feeText),
    one.vat_percent !== null && `${t("correction.standard_rate")}: ${vatText(one.vat_percent)}`,
    one.vat_exempt !== null &&
      `${t("billing.the_community")}: ${one.vat_exempt ? t("correction.exempt") : t("correction.liable")}`,
    one.seller_vat !== null && `${t("billing.seller_vat")}: ${vatText(one.seller_vat)}`,
  ]
    .filter(Boolean)
    .join("; ");

/** A member sees the card only if there is one. @param {Correction[]} corrections */
export function correctionsCard(corrections) {
  const operator = session.me.role === "operator";
  const settled = session.community.changes_from > session.community.first_day;
  /** @type {[string, (one: Correction) => string, string?][]} */
  const columns = [
    [t("statement.period"), (one) => t("format.span", { first: date(one.first_day), last: date(one.last_day) })],
    [t("correction.right"), correctedText, "text"],
    [
      t("billing.for"),
      (one) => (one.members ? listed(one.members.map(partyName)) : t("billing.everyone")),
      "text minor",
    ],
    [t("billing.reason"), (one) => one.reason, "text"],
  ];
  return (
    (corrections.length > 0 || (operator && settled)) &&
    card(
      t("billing.corrections"),
      table(t("billing.corrections"), columns, corrections, { none: t("billing.no_corrections") }),
      operator &&
        actions(
          button(t("billing.correct"), correctPrices),
          button(t("correction.fee"), () => correctFees(corrections)),
          button(t("correction.vat"), correctVat),
        ),
    )
  );
}
