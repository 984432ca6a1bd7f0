// The pieces that pages are made of.

import { t } from "../labels.js";
import { el } from "./dom.js";

export const p = (...children) => el("p", null, children);
export const note = (...children) => el("p", { class: "pw-note" }, children);
export const empty = (...children) => el("p", { class: "empty" }, children);
export const link = (route, ...children) => el("a", { href: `#/${route}` }, children);
export const go = (route, label, style = "") => el("a", { href: `#/${route}`, class: `button ${style}` }, label);
export const actions = (...children) => el("div", { class: "actions" }, children);
export const columns = (...children) => el("div", { class: "pw-columns" }, children);
export const bullets = (lines) =>
  lines.length > 0 &&
  el(
    "ul",
    { class: "pw-list" },
    lines.map((one) => el("li", null, one)),
  );
export const badge = ([label, tone]) => el("span", { class: `badge ${tone}` }, label);
export const state = (states, name) => badge(states[name] ?? [name, ""]);
export const details = (summary, ...children) =>
  el("details", { class: "pw-details" }, el("summary", null, summary), children);

export function heading(title, { lead, back, tools } = {}) {
  const way = back && el("a", { class: "back", href: `#/${back[0]}` }, `← ${back[1]}`);
  return el(
    "div",
    { class: "head" },
    el("div", null, way, el("h1", { tabindex: -1 }, title), lead && p(lead)),
    tools && actions(tools),
  );
}

/** `title` is a text, or a text followed by the card's buttons. */
export function card(title, ...children) {
  const [text, ...tools] = [title].flat();
  return el(
    "section",
    null,
    el("div", { class: "head" }, el("h2", null, text), tools.some(Boolean) && actions(tools)),
    children,
  );
}

/** The tone is info, good, warn or bad. */
export const notice = (tone, lead, ...children) =>
  el(
    "div",
    { class: `notice ${tone}` },
    lead && p(el("strong", null, lead)),
    children.map((c) => (c && typeof c === "string" ? p(c) : c)),
  );

export function tiles(...figures) {
  const tile = ([label, value, remark]) =>
    el("div", null, el("dt", null, label), el("dd", { class: "pw-value" }, value), remark && el("dd", null, remark));
  return el("dl", { class: "pw-tiles" }, figures.filter(Boolean).map(tile));
}

/** Pairs of label and value. Those without a value are left out. */
export const facts = (...pairs) =>
  el(
    "dl",
    { class: "facts" },
    pairs.filter((pair) => pair?.[1]).map(([label, value]) => [el("dt", null, label), el("dd", null, value)]),
  );

/** Each item is its title, a remark and its buttons. */
export function items(list) {
  const item = ([title, remark, ...tools]) =>
    el("li", null, el("div", null, p(el("strong", null, title)), remark && note(remark)), actions(tools));
  return el("ul", { class: "items" }, list.filter(Boolean).map(item));
}

export function progress(labels, current) {
  const step = (label, at) =>
    el("li", { class: at < current && "done", "aria-current": at === current && "step" }, label);
  return el("ol", { class: "steps", "aria-label": t("ui.progress") }, labels.map(step));
}
