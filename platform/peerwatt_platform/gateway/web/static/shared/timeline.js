// Terms that hold from a day on: what holds when, and a form that changes only the fields that were touched.

import { patch, remove } from "../api.js";
import { addDays, date, later } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button } from "../ui/act.js";
import { el, fill } from "../ui/dom.js";
import { Mistake, day, fieldsOf } from "../ui/fields.js";
import { actions, badge, details } from "../ui/parts.js";
import { versionOn } from "./tariff.js";

/**
 * @typedef {Record<string, any>} Keys
 * @typedef {Keys & {from_day: string | null, keys: Keys}} Version
 * @typedef {object} Timeline
 * @property {Version[]} versions In order of their days.
 * @property {string} route The API's, to which a day is added.
 * @property {string} [earliest] The first day that can still be changed. By default the first that is not frozen.
 */

/** The first day that is neither planned nor settled. With monthly reports, that is the day on which the next begins. */
export const firstOpenDay = () => later(session.community.changes_from, session.community.first_day);

/** @param {unknown} value @returns {value is Keys} */
const isTable = (value) => value?.constructor === Object;

/** @param {unknown} one @param {unknown} other */
const same = (one, other) => JSON.stringify(one ?? null) === JSON.stringify(other ?? null);

/**
 * The keys that differ, as a JSON merge patch.
 * @param {Keys} before
 * @param {Keys} after
 * @returns {Keys}
 */
export function differences(before, after) {
  /** @type {Keys} */
  const found = {};
  for (const key of Object.keys({ ...before, ...after })) {
    const inner = isTable(before[key]) && isTable(after[key]) && differences(before[key], after[key]);
    if (inner ? Object.keys(inner).length : !same(before[key], after[key])) found[key] = inner || (after[key] ?? null);
  }
  return found;
}

/**
 * The keys of `after` that differ, each of them whole.
 * @param {Keys} before
 * @param {Keys} after
 */
export const changedKeys = (before, after) =>
  Object.fromEntries(Object.entries(after).filter(([key, value]) => !same(before[key], value)));

/** @param {any} keys @param {any} changes @returns {any} */
function patched(keys, changes) {
  if (!isTable(keys) || !isTable(changes)) return changes;
  const merged = Object.entries(changes).map(([key, value]) => [key, patched(keys[key], value)]);
  return { ...keys, ...Object.fromEntries(merged) };
}

/**
 * Versions of one part of some dated entries, without those that leave the part as it was.
 * @template {{from_day: string | null}} Entry
 * @param {Entry[]} entries
 * @param {(entry: Entry) => Keys} part
 * @returns {Version[]}
 */
export const versionsOf = (entries, part) =>
  entries
    .map((entry) => ({ ...entry, keys: part(entry) }))
    .filter((one, at, all) => at === 0 || !same(one.keys, all[at - 1].keys));

/**
 * What a form gives, or null while it holds a mistake.
 * @param {{read: () => Keys}} fields
 */
function readable(fields) {
  try {
    return fields.read();
  } catch (error) {
    if (error instanceof Mistake) return null;
    throw error;
  }
}

/**
 * What a form gives for `values` if no field is touched. It may word them otherwise, such as 07:00 for 07:00:00.
 * @param {object[]} specs
 * @param {Keys} values
 */
export const untouched = (specs, values) => readable(fieldsOf(specs, values)) ?? values;

/**
 * A day, and fields that show what holds on it. What was typed stays when another day is chosen.
 * @param {any} dayField
 * @param {object[]} specs
 * @param {(day: string) => Keys} valuesOn
 */
function datedFields(dayField, specs, valuesOn) {
  function build() {
    const [from, place] = [dayField.build(), el("div", { class: "wide" })];
    let before = untouched(specs, valuesOn(from.peek()));
    let fields = fieldsOf(specs, valuesOn(from.peek()));
    from.node.addEventListener("change", () => {
      const typed = readable(fields);
      if (!typed || !from.peek()) return;
      const values = valuesOn(from.peek());
      fields = fieldsOf(specs, patched(values, differences(before, typed)));
      before = untouched(specs, values);
      fill(place, fields.node);
    });
    fill(place, fields.node);
    const read = () => ({ from_day: from.read(), before, after: fields.read() });
    return { node: el("div", { class: "wide fields" }, from.node, place), read };
  }
  return { build };
}

/**
 * Open the form for a change. `shown` and `sent` turn the API's keys into the form's, and back.
 * @param {string} title
 * @param {Timeline} timeline
 * @param {object[]} specs
 * @param {{shown?: (keys: Keys) => Keys, sent?: (values: any) => Keys, hint?: string}} [options]
 */
export function askForChange(title, { versions, route, earliest }, specs, options = {}) {
  const { shown = (keys) => keys, sent = (values) => values, hint = t("timeline.from_hint") } = options;
  const min = earliest ?? session.community.changes_from;
  const from = day("from_day", t("ui.from_day"), { min, initial: later(min, versions[0].from_day ?? ""), hint });
  ask(title, {
    fields: [datedFields(from, specs, (chosen) => shown(versionOn(versions, chosen).keys))],
    /** @param {{from_day: string, before: Keys, after: Keys}} given @param {object} asking */
    async submit({ from_day, before, after }, asking) {
      const changes = differences(sent(before), sent(after));
      if (!Object.keys(changes).length) return t("timeline.nothing_changed");
      await patch(`${route}/${from_day}`, changes, asking);
      return t("ui.saved_from", { day: date(from_day) });
    },
  });
}

/**
 * @param {string} route
 * @param {string} from
 */
function withdrawButton(route, from) {
  const named = t("timeline.withdraw_named", { day: date(from) });
  const confirm = () =>
    ask(`${named}?`, {
      intro: t("timeline.withdraw_intro"),
      label: t("timeline.withdraw"),
      style: "danger",
      submit: () => remove(`${route}/${from}`).then(() => t("timeline.withdrawn")),
    });
  return button(t("timeline.withdraw"), confirm, "danger", named);
}

/**
 * What holds today and from later days, and folded away what held before. A change on an open day can be withdrawn.
 * @param {Omit<Timeline, "route"> & {route?: string, mayGo?: boolean}} timeline With `mayGo`, the first version can too.
 * @param {(version: any) => unknown} describe
 */
export function timelineOf({ versions, route, earliest = session.community.changes_from, mayGo = false }, describe) {
  const { today } = session.community;
  /** @param {Version} version @param {number} at */
  function entry(version, at) {
    const [from, next] = [version.from_day, versions[at + 1]?.from_day];
    const [first, last] = [from && date(from), next && date(addDays(next, -1))];
    const span = first && last ? t("timeline.between", { first, last }) : first && t("ui.since_day", { day: first });
    const open = route && from && from >= earliest && (at > 0 || mayGo);
    const title = el("h3", null, span || t("timeline.until", { last }), " ");
    if (from && from > today) title.append(badge([t("timeline.scheduled"), "info"]));
    return [
      (versions.length > 1 || open || (from && from > today)) &&
        el("div", { class: "head version" }, title, open && actions(withdrawButton(route, from))),
      describe(version),
    ];
  }
  const [entries, now] = [versions.map(entry), versions.indexOf(versionOn(versions, today))];
  return [entries.slice(now), now > 0 && details(t("timeline.earlier"), entries.slice(0, now).reverse())];
}
