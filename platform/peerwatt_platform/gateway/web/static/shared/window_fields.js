// The clock window of a price or a peak charge, which may hold on some days or in some months only.

import { locale, t } from "../labels.js";
import { el } from "../ui/dom.js";
import { Mistake, clock, folded, tick } from "../ui/fields.js";

/** @typedef {{start: string, end: string, days?: number[] | null, months?: number[] | null}} Window */

/**
 * @param {Intl.DateTimeFormatOptions} part
 * @param {number} utc
 */
const named = (part, utc) => new Date(utc).toLocaleDateString(locale, { ...part, timeZone: "UTC" });
// 2024 began on a Monday.
const DAYS = Array.from({ length: 7 }, (_, at) => named({ weekday: "short" }, Date.UTC(2024, 0, 1 + at)));
const MONTHS = Array.from({ length: 12 }, (_, at) => named({ month: "short" }, Date.UTC(2024, at, 1)));

/**
 * A box for each of `names`. It gives the ticked ones' numbers from 1, or null for all.
 * @param {string} key
 * @param {string} label
 * @param {string[]} names
 */
function someOf(key, label, names) {
  /** @param {number[] | null} [chosen] */
  function build(chosen) {
    const boxes = names.map((name, at) => tick(name, name).build(chosen?.includes(at + 1) ?? true));
    function read() {
      const ticked = boxes.flatMap((box, at) => (box.read() ? [at + 1] : []));
      if (!ticked.length) throw new Mistake(t("tariffs.tick_one", { label }), boxes[0].node.querySelector("input"));
      return ticked.length < names.length ? ticked : null;
    }
    const nodes = boxes.map((box) => box.node);
    return { node: el("fieldset", { class: "wide group boxes" }, el("legend", null, label), nodes), read };
  }
  return { key, build };
}

/** @param {...object} between Fields that follow the clock times. */
export const windowFields = (...between) => [
  clock("start", t("ui.from_time")),
  clock("end", t("tariffs.until")),
  ...between,
  folded(t("tariffs.some_days"), [
    someOf("days", t("tariffs.days"), DAYS),
    someOf("months", t("tariffs.months"), MONTHS),
  ]),
];

/**
 * Its days and months in brackets, or nothing if it always holds.
 * @param {Window} window
 */
export function seasonText({ days, months }) {
  const lists = [days?.map((day) => DAYS[day - 1]), months?.map((month) => MONTHS[month - 1])];
  const text = lists.flatMap((names) => (names ? [names.join(", ")] : [])).join("; ");
  return text && ` (${text})`;
}
