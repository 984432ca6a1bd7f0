// The bank entries that wait for the treasurer's decision, and the ways to book one.

import { get, path, post } from "../api.js";
import { currency, date, listed, money } from "../format.js";
import { t } from "../labels.js";
import { ask, button, refresh } from "../ui/act.js";
import { Mistake, choice, decimal, rows } from "../ui/fields.js";
import { actions, bullets, note, notice, p } from "../ui/parts.js";
import { SHARED_STORAGE, partyName } from "../words.js";
import { inFours } from "./details.js";

/**
 * @typedef {{decision: string, reason: string, members: string[], open_micro: number, fee_micro: number,
 *   day: string | null}} Suggestion
 * @typedef {{id: string, day: string, amount_micro: number, name: string, iban: string, text: string, state: string,
 *   seen_before: boolean, may_be_return: boolean, return_reason: string, members: string[],
 *   suggestions: Suggestion[]}} BankEntry
 * @typedef {{id: string, member: string, day: string, amount_micro: number}} EarlierPayment
 */

/**
 * @param {BankEntry} entry
 * @param {string} decision
 * @param {object} [more]
 */
export const decide = (entry, decision, more) => post(path`bank/entries/${entry.id}/decision`, { decision, ...more });

/** @type {(...given: Parameters<typeof decide>) => Promise<string>} */
const book = (...given) => decide(...given).then(() => t("bank.booked"));

/** @param {BankEntry} entry */
const summary = (entry) => [money(entry.amount_micro), entry.name, entry.text].filter(Boolean).join(" · ");

/** @param {EarlierPayment} one */
const option = (one) => [one.id, `${partyName(one.member)} · ${date(one.day)} · ${money(Math.abs(one.amount_micro))}`];

/**
 * A choice that starts empty, so that nothing is booked to the first in the list by a slip.
 * @param {string} key
 * @param {string} label
 * @param {string[][]} among
 */
const pick = (key, label, among) => choice(key, label, { among: [["", t("months.choose")], ...among], wide: true });

async function memberField() {
  /** @type {{id: string}[]} */
  const members = await get("members");
  const among = members.filter(({ id }) => id !== SHARED_STORAGE).map(({ id }) => [id, partyName(id)]);
  return pick("member", t("ui.member"), among.sort((a, b) => a[1].localeCompare(b[1])));
}

/** @param {BankEntry} entry */
async function chooseMember(entry) {
  ask(t("bank.whose"), {
    intro: summary(entry),
    fields: [await memberField()],
    label: t("bank.book"),
    submit: (/** @type {{member: string}} */ { member }) => book(entry, `member:${member}`),
  });
}

/** @param {BankEntry} entry */
async function split(entry) {
  const part = [await memberField(), decimal("amount", t("months.amount"), { unit: currency(), min: 0.000001 })];
  const named = [...new Set(entry.suggestions.flatMap((one) => (one.reason === "reference" ? one.members : [])))];
  ask(t("bank_entry.split_ask"), {
    intro: summary(entry),
    fields: [rows("parts", t("bank_entry.parts"), t("bank_entry.add_part"), part)],
    values: { parts: [named[0], named[1], ...named.slice(2)].map((member) => ({ member })) },
    label: t("bank.book"),
    submit(/** @type {{parts: {member: string, amount: number}[]}} */ { parts }) {
      const micro = Math.sign(entry.amount_micro) * 1e6;
      const signed = parts.map(({ member, amount }) => ({ member, amount_micro: Math.round(amount * micro) }));
      return book(entry, "split", { parts: signed });
    },
  });
}

/**
 * Book a return, and ask first who bears its fee if it has one.
 * @param {BankEntry} entry
 * @param {string} decision
 * @param {number} fee_micro
 */
function bookWithFee(entry, decision, fee_micro) {
  if (fee_micro <= 0) return book(entry, decision);
  const among = ["borne", "invoiced"].map((one) => [one, t(`bank_entry.fee.${one}`)]);
  return ask(t("bank_entry.fee.ask", { amount: money(fee_micro) }), {
    intro: summary(entry),
    fields: [choice("fee", t("account.kind.fee"), { among, wide: true })],
    label: t("bank.book"),
    submit: (/** @type {{fee: string}} */ chosen) => book(entry, decision, chosen),
  });
}

/** @param {BankEntry} entry */
async function markAsReturn(entry) {
  /** @type {{orders: EarlierPayment[]}} */
  const { orders } = await get(path`bank/entries/${entry.id}/choices`);
  if (!orders.length) throw new Error(t("bank_entry.no_orders"));
  const payment = pick("order", t("account.kind.payment"), orders.map(option));
  ask(t("bank_entry.return_ask"), {
    intro: [p(summary(entry)), note(t("bank_entry.return_intro"))],
    fields: [rows("chosen", t("bank_entry.came_back"), t("bank_entry.add_payment"), [payment])],
    values: { chosen: [{}] },
    label: t("bank.book"),
    submit(/** @type {{chosen: {order: string}[]}} */ { chosen }) {
      const back = orders.filter(({ id }) => chosen.some(({ order }) => order === id));
      if (!back.length) throw new Mistake(t("bank_entry.return_ask"));
      const fee_micro = back.reduce((left, one) => left - one.amount_micro, -entry.amount_micro);
      return bookWithFee(entry, `return:${back.map(({ id }) => id)}`, fee_micro);
    },
  });
}

/** @param {BankEntry} entry */
async function tie(entry) {
  /** @type {{by_hand: EarlierPayment[]}} */
  const { by_hand } = await get(path`bank/entries/${entry.id}/choices`);
  if (!by_hand.length) throw new Error(t("bank_entry.no_hand_payments"));
  ask(t("bank_entry.tie_ask"), {
    intro: summary(entry),
    fields: [pick("item", t("account.kind.payment"), by_hand.map(option))],
    submit: (/** @type {{item: string}} */ { item }) => book(entry, `same:${item}`),
  });
}

/** @param {Suggestion} suggestion */
function wording({ decision, reason, members, open_micro, fee_micro, day }) {
  const name = decision.startsWith("file:") ? t("bank.whole_file", { count: members.length }) : listed(members.map(partyName));
  const values = { name, open: money(Math.max(open_micro, 0)), day: day && date(day), fee: money(fee_micro) };
  const special = ["returned", "by_hand", "references"].includes(reason);
  const way = special ? reason : decision.startsWith("payment:") && "no_return";
  return {
    why: t(`bank.reason.${fee_micro ? "returned_with_fee" : reason}`, { ...values }),
    label: way ? t(`bank_entry.take.${way}`, { ...values }) : t("bank.book_to", { name }),
  };
}

/** @param {BankEntry} entry */
function doubtfulItem(entry) {
  /** @param {Suggestion} one */
  async function take(one) {
    const news = await bookWithFee(entry, one.decision, one.fee_micro);
    if (news) refresh(news);
  }
  const untraced = entry.may_be_return && !entry.suggestions.some((one) => one.reason === "returned");
  const remarks = [entry.seen_before && t("bank.seen_before"), untraced && t("bank_entry.may_be_return")];
  const reason = entry.return_reason && t("bank_entry.return_reason", { code: entry.return_reason });
  return notice(
    "warn",
    [date(entry.day), money(entry.amount_micro), entry.name].filter(Boolean).join(" · "),
    note([inFours(entry.iban), entry.text, reason].filter(Boolean).join(" · ")),
    bullets([...remarks.filter(Boolean), ...entry.suggestions.map((one) => wording(one).why)]),
    actions(
      entry.suggestions.map((one, at) => button(wording(one).label, () => take(one), at || entry.seen_before ? "" : "primary")),
    ),
    actions(
      button(t("bank.choose"), () => chooseMember(entry)),
      button(t("bank_entry.split"), () => split(entry)),
      button(t("bank_entry.return"), () => markAsReturn(entry)),
      button(t("bank_entry.tie"), () => tie(entry)),
      button(t("bank.set_aside"), () => decide(entry, "aside").then(() => refresh(t("bank.was_set_aside")))),
    ),
  );
}

/** @param {BankEntry[]} doubtful Newest first. They are shown oldest first, so that a debit comes before its return. */
export const decisions = (doubtful) =>
  doubtful.length > 0 && [p(t("bank.doubtful", { count: doubtful.length })), doubtful.toReversed().map(doubtfulItem)];
