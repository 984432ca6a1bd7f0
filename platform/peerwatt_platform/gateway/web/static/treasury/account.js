// A member's account of open items. The member sees what the treasurer sees, without the buttons that change it.

import { download, memberPath, path, post, put } from "../api.js";
import { currency, date, money } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { el } from "../ui/dom.js";
import { choice, day, decimal, text } from "../ui/fields.js";
import { actions, badge, card, note, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { inFours } from "./details.js";

/**
 * @typedef {{reference: string, kind: string, day: string, amount_micro: number, open_micro: number, due: string,
 *   state: string, settled_with: Record<string, number>, statement: number | null, documents: string[], note: string,
 *   cancels: string | null, can_cancel: boolean, by_sepa: boolean, ordered: boolean, returned: boolean}} Item
 * @typedef {{member: string, balance_micro: number, items: Item[]}} Account
 */

/** @param {Item} item */
function itemName({ kind, documents, statement, cancels, amount_micro }) {
  const what = kind === "payment" && amount_micro < 0 !== Boolean(cancels) ? "payout" : kind;
  const name = [t(`account.kind.${what}`), documents.join(", ") || statement].filter(Boolean).join(" ");
  return cancels ? t("journal.cancelled", { text: name }) : name;
}

/**
 * Say what will become of the part of an item that is open.
 * @param {Item} item
 */
function outlook({ open_micro, ordered, by_sepa, due, reference, kind }) {
  if (ordered) return t("treasury.with_bank");
  if (open_micro > 0) return by_sepa ? t("account.will_be_paid") : t("account.will_be_offset");
  if (by_sepa) return t("account.will_be_debited");
  if (kind === "return") return t("account.awaits_debit");
  return t("account.transfer", { day: date(due), reference: inFours(reference) });
}

/**
 * @param {string} member
 * @param {Item} item
 */
function changeItem(member, item) {
  const side = item.open_micro > 0 ? "credit" : "debt";
  const free = item.open_micro !== 0 && !item.ordered;
  const decisions = [
    ...(free ? [item.by_sepa ? "do_not_order" : "order", "write_off"] : []),
    ...(item.can_cancel ? ["cancel"] : []),
  ];
  const label = (/** @type {string} */ one) =>
    one === "cancel" ? t("account.cancel") : t(`account.decision.${side}.${one}`, { amount: money(Math.abs(item.open_micro)) });
  const among = [...(decisions.length > 1 ? [["", t("months.choose")]] : []), ...decisions.map((one) => [one, label(one)])];
  ask(itemName(item), {
    intro: `${date(item.day)} · ${money(item.amount_micro)}`,
    fields: [
      choice("decision", t("account.what"), { among, wide: true }),
      text("note", t("account.note"), {
        optional: true,
        wide: true,
        when: (/** @type {{decision: string}} */ { decision }) => decision === "write_off",
      }),
    ],
    submit: (/** @type {object} */ body) =>
      post(memberPath(member) + path`/account/items/${item.reference}/decision`, body).then(() => t("account.changed")),
  });
}

/** @param {string} member */
function enterOpeningBalance(member) {
  const among = ["debt", "credit"].map((side) => [side, t(`account.opening.${side}`)]);
  ask(t("account.kind.opening"), {
    intro: t("account.opening.intro"),
    fields: [
      choice("side", t("months.direction"), { among }),
      decimal("amount", t("months.amount"), { unit: currency(), min: 0.000001 }),
      day("day", t("ui.day"), { initial: session.community.today }),
      text("note", t("account.note"), { optional: true }),
    ],
    async submit(/** @type {{side: string, amount: number}} */ { side, amount, ...rest }) {
      const amount_micro = Math.round(amount * (side === "debt" ? -1e6 : 1e6));
      await put(`${memberPath(member)}/account/opening-balance`, { ...rest, amount_micro });
      return t("account.changed");
    },
  });
}

/**
 * @param {Account} account
 * @param {...unknown} tools Given for the treasurer alone.
 */
export function accountCard({ member, balance_micro, items }, ...tools) {
  const manages = tools.length > 0;
  const byReference = new Map(items.map((item) => [item.reference, item]));
  const cancelled = new Set(items.map((item) => item.cancels));
  const hasOpening = items.some((item) => item.kind === "opening" && item.can_cancel);

  /** @param {Item} item */
  function about(item) {
    const settled = Object.entries(item.settled_with).map(([reference, micro]) => {
      const other = /** @type {Item} */ (byReference.get(reference));
      return `${itemName(other)} (${date(other.day)}, ${money(micro)})`;
    });
    const [number] = item.documents;
    const save = () => download(memberPath(member) + path`/documents/${number}`, {}, `${number}.pdf`);
    return [
      withRemark(itemName(item), [date(item.day), item.note].filter(Boolean).join(" · ")),
      settled.length > 0 && el("small", null, t("account.settled_with", { items: settled.join("; ") })),
      item.open_micro !== 0 && el("small", null, item.returned && `${t("treasury.returned")}. `, outlook(item)),
      item.kind === "fee" && el("div", { class: "pdfs" }, button(`PDF ${number}`, save)),
    ];
  }

  /** @param {Item} item */
  function stateOf({ reference, open_micro, amount_micro, state }) {
    if (cancelled.has(reference)) return badge([t("account.cancelled"), ""]);
    if (!open_micro) return null;
    const late = state === "overdue" && open_micro < 0;
    return withRemark(
      badge(late ? [t("treasury.state.overdue"), "bad"] : [t("treasury.state.open"), "info"]),
      open_micro !== amount_micro && t("treasury.left", { amount: money(Math.abs(open_micro)) }),
    );
  }

  /** @param {Item} item */
  const tool = (item) =>
    (item.can_cancel || (item.open_micro !== 0 && !item.ordered)) &&
    button(t("bank.undo"), () => changeItem(member, item), "", t("account.change", { name: itemName(item) }));
  /** @type {([string, (item: Item) => unknown, string?] | false)[]} */
  const columns = [
    [t("account.item"), about, "text"],
    [t("months.amount"), (item) => [el("div", null, money(item.amount_micro)), stateOf(item)]],
    manages && ["", tool],
  ];
  const side = balance_micro < 0 ? "debt" : balance_micro > 0 ? "credit" : "none";
  return card(
    t("account.title"),
    p(el("strong", null, t(`account.balance.${side}`, { amount: money(Math.abs(balance_micro)) }))),
    manages && actions(tools, !hasOpening && button(t("account.opening.enter"), () => enterOpeningBalance(member))),
    table(t("account.title"), columns, items.toReversed(), { none: t("account.empty"), search: itemName }),
    items.length > 0 && note(t("account.signs")),
  );
}
