// Objections: a member's form and its rulings, and the operator's list with the buttons that rule.

import { post } from "../api.js";
import { date, listed, monthName, sentence } from "../format.js";
import { t } from "../labels.js";
import { ask, button } from "../ui/act.js";
import { paragraph } from "../ui/fields.js";
import { card, items, p } from "../ui/parts.js";
import { partyName } from "../words.js";

/**
 * @typedef {{member: string, month: string, raised: string, reason: string, ruled: string?, ruling: string}} Objection
 * @typedef {{month: string, objections: string[], objection_details: Objection[]}} Month
 * @typedef {{batch: number, kind: string, members: string[], objections: number}} Batch
 */

/** @param {Objection} one */
const reason = (one) => (one.reason ? t("objection.said", { reason: one.reason }) : t("objection.no_reason"));

/** @param {Objection} one */
function outcome(one) {
  if (!one.ruled) return t("objection.waiting");
  const day = date(one.ruled);
  return one.ruling ? t("objection.ruled", { day, ruling: one.ruling }) : t("objection.ruled_silently", { day });
}

/**
 * @param {string} own The member's route.
 * @param {string} month
 */
export const object = (own, month) =>
  ask(t("objection.ask", { month: monthName(month) }), {
    intro: t("objection.intro"),
    fields: [paragraph("reason", t("objection.reason"))],
    label: t("objection.object"),
    style: "danger",
    submit: (/** @type {object} */ given) =>
      post(`${own}/months/${month}/objection`, given).then(() => t("objection.done")),
  });

/** @param {Objection[]} objections */
export const ownObjectionsCard = (objections) =>
  objections.length > 0 &&
  card(
    t("objection.yours"),
    items([...objections].reverse().map((one) => [`${monthName(one.month)}: ${outcome(one)}`, reason(one)])),
  );

/** @param {Month} month */
export const ruleOnMonth = ({ month, objections, objection_details: details }) =>
  ask(t("months.approve_ask", { month: monthName(month) }), {
    intro: [
      items(details.filter((one) => !one.ruled).map((one) => [partyName(one.member), reason(one)])),
      p(t("objection.rule_intro", { names: listed(objections.map(partyName)) })),
    ],
    fields: [paragraph("ruling", t("objection.ruling"), { optional: true })],
    label: t("months.approve"),
    submit: async (/** @type {{ruling?: string}} */ given) => {
      const body = { ruling: given.ruling ?? "" };
      return sentence((await post(`months/${month}/approve`, body, { seen: objections.length })).summary);
    },
  });

/** @param {Batch} batch */
export const batchTitle = ({ batch, kind }) =>
  kind === "carry" ? t("objection.to_carry") : t("objection.to_batch", { batch: String(batch), kind });

/** @param {Batch} batch */
function batchItem(batch) {
  /** @param {boolean} uphold */
  function ruling(uphold) {
    const label = uphold ? t("objection.withdraw") : t("objection.overrule");
    const body = { seen: batch.objections, uphold };
    return button(label, () =>
      ask(batchTitle(batch), {
        intro: uphold ? t("objection.withdraw_intro") : t("objection.overrule_intro"),
        label,
        submit: () => post(`ledger/objections/${batch.batch}/ruling`, body).then(() => t("objection.recorded")),
      }),
    );
  }
  const names = listed(batch.members.map(partyName));
  return [batchTitle(batch), t("overview.objection_from", { names }), ruling(false), ruling(true)];
}

/**
 * @param {Month[]} months
 * @param {Batch[]} batches
 */
export function objectionsCard(months, batches) {
  const raised = months.flatMap((month) => month.objection_details).reverse();
  const said = raised.map((one) => [`${partyName(one.member)}, ${monthName(one.month)}: ${outcome(one)}`, reason(one)]);
  return said.length + batches.length > 0 && card(t("objection.title"), items([...batches.map(batchItem), ...said]));
}
