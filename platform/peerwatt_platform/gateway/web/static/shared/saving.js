// The saving and its parts, which add up over periods and over members.

import { amount, currency, monthName, sum } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { el } from "../ui/dom.js";
import { card, note } from "../ui/parts.js";
import { table } from "../ui/table.js";

/**
 * @typedef {{own_equipment_micro: number, trades_micro: number, for_neighbours_micro: number,
 *   period_end_micro: number}} Parts
 * @typedef {{month: string, saving_micro: number, parts: Parts | null}} Saving
 * @typedef {[string, (saving: Saving) => number, boolean?]} Row
 */

/** @param {Saving} saving */
export const wholeSaving = ({ saving_micro, parts }) => saving_micro + (parts?.own_equipment_micro ?? 0);

/**
 * Show the latest period beside all periods together.
 * @param {Saving[]} savings In order of time.
 */
export function savingCard(savings) {
  const latest = savings.at(-1);
  if (!latest) return null;
  /** @param {keyof Parts} name @returns {(saving: Saving) => number} */
  const part = (name) => (saving) => saving.parts?.[name] ?? 0;
  /** @param {Row} row */
  const isUsed = ([, of, isSum]) => isSum || savings.some(of);
  /** @type {Row[]} */
  const rows = [
    [t("saving.trades"), part("trades_micro")],
    [t("saving.for_neighbours"), part("for_neighbours_micro")],
    [t("saving.period_end"), part("period_end_micro")],
    [t("saving.undivided"), (saving) => (saving.parts ? 0 : saving.saving_micro)],
    [t("saving.community"), (saving) => saving.saving_micro, true],
    [t("saving.own_equipment"), part("own_equipment_micro")],
    [t("saving.whole"), wholeSaving, true],
  ];
  /** @param {Row} row @param {string} text */
  const cell = ([, , isSum], text) => (isSum ? el("strong", null, text) : text);
  const coin = 10 ** (6 - session.community.currency_decimals);
  /**
   * Round the running total and not each part, so that the coins shown add up.
   * @param {Saving[]} some @returns {(row: Row) => unknown}
   */
  const sumOf = (some) => (row) => {
    /** @param {number} count */
    const coinsOf = (count) => {
      const parts = rows.slice(0, count).filter(([, , isSum]) => !isSum);
      return Math.round(sum(parts.flatMap(([, of]) => some.map(of))) / coin);
    };
    const at = rows.indexOf(row);
    return cell(row, amount(coin * (coinsOf(at + 1) - (row[2] ? 0 : coinsOf(at)))));
  };
  const columns = [
    [currency(), (/** @type {Row} */ row) => cell(row, row[0]), "text"],
    [monthName(latest.month), sumOf([latest])],
    savings.length > 1 && [t("saving.all_periods"), sumOf(savings)],
  ];
  return card(t("saving.title"), table(t("saving.title"), columns, rows.filter(isUsed)), note(t("saving.about")));
}
