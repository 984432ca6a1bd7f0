// Tables. A long one is shown in parts and can be searched; a phone leaves out the minor columns.

import { t } from "../labels.js";
import { el, fill } from "./dom.js";
import { actions, empty } from "./parts.js";

const PART = 100;
const SEARCH_FROM = 20;

/** A column is [heading, row => content, flags], with the flags "text" (to the left) and "minor". */
export function table(label, columns, rows, { none = t("ui.nothing_yet"), search } = {}) {
  if (!rows.length) return empty(none);
  const shown = columns.filter(Boolean);
  const style = (flags = "") => flags.replace("text", "pw-text") || null;
  const cell =
    (row) =>
    ([, content, flags], at) =>
      el(at ? "td" : "th", { class: style(flags), scope: !at && "row" }, content(row));
  const line = (row) => el("tr", null, shown.map(cell(row)));
  const head = ([title, , flags]) =>
    el("th", { scope: "col", class: style(flags) }, title || el("span", { class: "unseen" }, t("ui.actions")));
  const body = el("tbody");
  const more = el("button", { type: "button", onclick: () => show(body.children.length + 5 * PART) });
  const foot = actions(more);
  let matching = rows;

  function show(count) {
    fill(body, matching.slice(0, count).map(line));
    more.textContent = t("ui.show_more", { count: matching.length - count });
    foot.hidden = matching.length <= count;
  }

  function narrow({ target }) {
    matching = rows.filter((row) => search(row).toLowerCase().includes(target.value.trim().toLowerCase()));
    show(PART);
  }

  show(PART);
  return [
    search &&
      rows.length > SEARCH_FROM &&
      el("label", { class: "filter" }, t("ui.search"), el("input", { type: "search", oninput: narrow })),
    // A table with nothing to tab to could not be scrolled sideways by keyboard.
    el(
      "div",
      { class: "pw-table", tabindex: !body.querySelector("a, button") && 0 },
      el("table", { "aria-label": label }, el("thead", null, el("tr", null, shown.map(head))), body),
    ),
    foot,
  ];
}

export const withRemark = (content, remark) => [content, remark && el("small", null, remark)];
