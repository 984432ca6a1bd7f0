// Charts in the report's style. Marks are placed in percent and text in pixels, so labels keep their size on a phone.

import { clocks, dayOfMonth, number } from "../format.js";
import { t } from "../labels.js";
import { el, svg } from "./dom.js";

const SIDE = 1000;
const percent = (share) => `${(100 * share).toFixed(2)}%`;
const known = (values) => values.filter(Number.isFinite);

function scale(values) {
  const low = values.reduce((a, b) => Math.min(a, b), 0);
  const high = values.reduce((a, b) => Math.max(a, b), 0) || (low ? 0 : 1);
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough * 0.999);
  const [first, last] = [Math.floor(low / step + 1e-6), Math.ceil(high / step - 1e-6)];
  return {
    down: (value) => (last - value / step) / (last - first),
    ticks: Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step),
    label: (value) =>
      step >= 2000 ? `${number(value / 1000, 0)}k` : number(value, Math.max(0, -Math.floor(Math.log10(step) + 1e-9))),
  };
}

function piled(group, sign) {
  let tops = [];
  return group.map((one) => ({
    ...one,
    tops: (tops = one.values.map((value, at) => (tops[at] ?? 0) + sign * (value || 0))),
  }));
}

function key({ label, colour, dashed }, isLine) {
  const mark = isLine
    ? svg("path", { class: `pw-line pw-${colour}${dashed ? " pw-dashed" : ""}`, d: "M0 6H18" })
    : svg("rect", { class: `pw-${colour}`, width: 11, height: 11, rx: 2 });
  return el(
    "li",
    null,
    svg("svg", { class: "pw-key", width: isLine ? 18 : 11, height: 11, "aria-hidden": "true" }, mark),
    label,
  );
}

/** A series is {label, values, colour}. `stacked` rise from zero, `below` hang from it, and `lines` lie on top. */
function chart(title, unit, count, ticks, { stacked = [], below = [], lines = [], height = 200, gap = 0 }) {
  const used = (group) => group.filter((one) => known(one.values).some((value) => Math.abs(value) > 1e-6));
  const areas = [...piled(used(stacked), 1), ...piled(used(below), -1)];
  const strokes = used(lines);
  const y = scale(known([...areas.flatMap((one) => one.tops), ...strokes.flatMap((one) => one.values)]));
  const across = (at) => ((SIDE * at) / count).toFixed(1);
  const down = (value) => (SIDE * y.down(value)).toFixed(1);
  // Each area reaches to zero and the next covers it, so no seam shows between them.
  const column = (top, at) =>
    `${gap ? `H${across(at + gap)}` : ""}V${down(top)}H${across(at + 1 - gap)}${gap ? `V${down(0)}` : ""}`;
  const area = (one) =>
    svg("path", { class: `pw-${one.colour}`, d: `M0 ${down(0)}${one.tops.map(column).join("")}V${down(0)}Z` });
  const move = (value, at, all) => {
    if (!Number.isFinite(value)) return "";
    return `${Number.isFinite(all[at - 1]) ? "V" : `M${across(at)} `}${down(value)}H${across(at + 1)}`;
  };
  const stroke = (one) =>
    svg("path", {
      class: `pw-line pw-${one.colour}${one.dashed ? " pw-dashed" : ""}`,
      d: one.values.map(move).join(""),
    });
  const rule = (value, style) =>
    svg("line", { class: style, x2: "100%", y1: percent(y.down(value)), y2: percent(y.down(value)) });
  const span = ({ label, values }) =>
    t("ui.chart_span", {
      label,
      least: number(Math.min(...known(values)), 2),
      most: number(Math.max(...known(values)), 2),
    });
  const plot = svg(
    "svg",
    {
      role: "img",
      height,
      "aria-label": [t("ui.chart_title", { title, unit }), ...[...areas, ...strokes].map(span)].join(". "),
    },
    y.ticks.map((value) => [
      rule(value, "pw-rule"),
      svg("text", { x: -7, y: percent(y.down(value)), dy: 4, "text-anchor": "end" }, y.label(value)),
    ]),
    ticks.map(([at, label], index) =>
      svg(
        "text",
        {
          class: index % 2 === 1 && ticks.length > 4 && "pw-minor",
          x: percent(at / count),
          y: "100%",
          dy: 19,
          "text-anchor": "middle",
        },
        label,
      ),
    ),
    svg(
      "svg",
      { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", width: "100%", height: "100%" },
      [...areas].reverse().map(area),
      strokes.map(stroke),
    ),
    rule(0, "pw-zero"),
  );
  const keys = [...areas.map((one) => key(one, false)), ...strokes.map((one) => key(one, true))];
  return el(
    "figure",
    { class: "pw-chart" },
    el("figcaption", null, title, el("span", null, ` (${unit})`)),
    [...stacked, ...below, ...lines].length > 1 && el("ul", { class: "pw-legend" }, keys),
    el("div", { class: "pw-plot" }, plot),
  );
}

export const series = (label, colour, values, dashed = false) => ({ label, colour, values, dashed });

export function dayChart(title, unit, day, groups) {
  const times = clocks(day);
  const ticks = times
    .map((time, at) => [at, time])
    .filter(([at, time]) => /:00$/.test(time) && parseInt(time, 10) % 3 === 0 && times.indexOf(time) === at);
  return chart(title, unit, day.intervals, ticks, groups);
}

/** One column for each of `days`. */
export function daysChart(title, unit, days, groups) {
  const every = Math.ceil(days.length / 8);
  const ticks = days.map((day, at) => [at + 0.5, dayOfMonth(day)]).filter((_, at) => at % every === 0);
  return chart(title, unit, days.length, ticks, { height: 160, gap: 0.14, ...groups });
}

/** One column for each of `labels`. An empty label is left out. */
export function columnChart(title, unit, labels, stacked) {
  const ticks = labels.map((label, at) => [at + 0.5, label]).filter(([, label]) => label);
  return chart(title, unit, labels.length, ticks, { height: 160, gap: 0.14, stacked });
}
