// Correcting the price of days that are settled.

import { post } from "../api.js";
import { addDays, date, later, listed, perKwh } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { day, decimal, text } from "../ui/fields.js";
import { card, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";
import { setsTable } from "./documents.js";
import { priceText, someMembers } from "./fields.js";

/**
 * @typedef {object} Correction
 * @property {string} first_day
 * @property {string} last_day
 * @property {number | null} buy_price
 * @property {number | null} sell_price
 * @property {string[] | null} members
 * @property {string} reason
 */

/** @param {Correction} correction */
async function confirm(correction) {
  const sets = await post("price-corrections/preview", correction);
  ask(t("billing.correct_ask"), {
    intro: [p(t("billing.correct_effect")), setsTable(sets, t("billing.correct_nothing"))],
    label: t("billing.correct_confirm"),
    submit: () => post("price-corrections", correction).then(() => t("billing.correct_done")),
  });
}

function correctPrices() {
  const last = addDays(session.community.changes_from, -1);
  const priced = { unit: perKwh(), min: -Infinity, optional: true };
  ask(t("billing.correct"), {
    intro: t("billing.correct_intro"),
    fields: [
      day("first_day", t("billing.first_day"), {
        initial: later(`${last.slice(0, 8)}01`, session.community.first_day),
      }),
      day("last_day", t("billing.last_day"), { initial: last }),
      decimal("buy_price", t("billing.buy_price"), priced),
      decimal("sell_price", t("billing.sell_price"), priced),
      text("reason", t("billing.reason"), { wide: true, hint: t("billing.reason_hint") }),
      someMembers("members", t("billing.only_some")),
    ],
    label: t("billing.correct_preview"),
    submit: confirm,
  });
}

/** A member sees the card only if there is one. @param {Correction[]} corrections */
export function correctionsCard(corrections) {
  const operator = session.me.role === "operator";
  const settled = session.community.changes_from > session.community.first_day;
  /** @type {[string, (one: Correction) => string, string?][]} */
  const columns = [
    [t("statement.period"), (one) => t("format.span", { first: date(one.first_day), last: date(one.last_day) })],
    [t("billing.buy_price"), (one) => (one.buy_price === null ? "" : priceText(one.buy_price))],
    [t("billing.sell_price"), (one) => (one.sell_price === null ? "" : priceText(one.sell_price))],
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
      [t("billing.corrections"), operator && button(t("billing.correct"), correctPrices)],
      table(t("billing.corrections"), columns, corrections, { none: t("billing.no_corrections") }),
    )
  );
}
