// Form fields, declared by key. A field is {key, when, build(value)}, and building gives {node, read()}.

import { locale, t } from "../labels.js";
import { el, newId } from "./dom.js";
import { actions, details } from "./parts.js";

export class Mistake extends Error {
  constructor(message, input) {
    super(message);
    this.input = input;
  }
}

const DECIMAL_SIGN = (0.5).toLocaleString(locale)[1];
const written = (value) => (typeof value === "number" ? String(value).replace(".", DECIMAL_SIGN) : value);

/** Takes a decimal point or a decimal comma. It refuses 1,000 in English and 1.000 in German, which could mean either. */
export function parseNumber(text) {
  const plain = text.trim().replace("−", "-");
  if (/^-?[1-9]\d{0,2}[.,]\d{3}$/.test(plain) && !plain.includes(DECIMAL_SIGN))
    throw new Mistake(
      t("ui.ambiguous", { whole: plain.replace(/[.,]/, ""), fraction: plain.replace(/[.,]/, DECIMAL_SIGN) }),
    );
  if (!/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/.test(plain)) throw new Mistake(t("ui.no_number", { text }));
  return Number(plain.replace(",", "."));
}

function bounded(value, { min, max }) {
  if (value < min) throw new Mistake(t("ui.at_least", { min: written(min) }));
  if (value > max) throw new Mistake(t("ui.at_most", { max: written(max) }));
  return value;
}

const tidy = (value) => Number(value.toPrecision(12));
const split = (text, by) =>
  text
    .split(by)
    .map((part) => part.trim())
    .filter(Boolean);

/**
 * Options: unit, hint, wide, initial, min, max, when(values), and optional, which sends `blank` for an empty field.
 * Without `blank` the key is left out, and the gateway's default holds.
 */
function kind(control, { parse = (text) => text, show = written, ...usual } = {}) {
  return (key, label, given = {}) => {
    const options = { ...usual, ...given };
    const { unit, hint, optional, blank, initial, wide, when } = options;
    function build(value = initial) {
      const id = newId();
      const input = control(options, value);
      input.id = id;
      input.dataset.key = key;
      input.required = !optional;
      if (hint) input.setAttribute("aria-describedby", `${id}-hint`);
      if (value != null) input.value = show(value);
      const remark = [unit, optional && input.tagName !== "SELECT" && t("ui.optional")].filter(Boolean).join(", ");
      function read() {
        try {
          if (input.validity.badInput) throw new Mistake(t("ui.incomplete"));
          if (input.value.trim()) return parse(input.value.trim(), options, input);
          if (optional) return blank;
          throw new Mistake(input.type === "file" ? t("ui.choose_one") : t("ui.fill_in"));
        } catch (error) {
          throw new Mistake(`${label}: ${error.message}`, input);
        }
      }
      const title = el("label", { for: id }, label, remark && el("span", null, ` (${remark})`));
      const node = el(
        "div",
        { class: wide && "wide" },
        title,
        input,
        hint && el("p", { class: "hint", id: `${id}-hint` }, hint),
      );
      return { node, read, peek: () => input.value };
    }
    return { key, when, build };
  };
}

const input = (attributes) => () => el("input", { autocomplete: "off", ...attributes });
// A phone's decimal keypad has no minus sign.
const numeric = ({ min }) => el("input", { autocomplete: "off", inputmode: min >= 0 && "decimal" });

export const text = kind(input({ spellcheck: "false", autocapitalize: "off" }));
export const paragraph = kind(() => el("textarea", { rows: 3 }), { wide: true });
export const day = kind(({ min }) => el("input", { type: "date", min }), { parse: bounded });
export const clock = kind(input({ type: "time" }), { show: (time) => time.slice(0, 5) });
export const moment = kind(input({ type: "datetime-local" }));
export const decimal = kind(numeric, { min: 0, parse: (typed, options) => bounded(parseNumber(typed), options) });
export const files = kind(input({ type: "file", multiple: true }), {
  wide: true,
  parse: (_, __, chosen) => [...chosen.files],
});
export const file = kind(input({ type: "file" }), { wide: true, parse: (_, __, chosen) => chosen.files[0] });
export const names = kind(input(), { parse: (typed) => split(typed, ","), show: (list) => list.join(", ") });

export const percent = kind(numeric, {
  unit: "%",
  min: 0,
  max: 100,
  parse: (typed, options) => tidy(bounded(parseNumber(typed), options) / 100),
  show: (share) => written(tidy(100 * share)),
});

export const decimals = kind(input(), {
  parse: (typed) => split(typed, /[;\s]+/).map((part) => parseNumber(part.replace(/,$/, ""))),
  show: (list) => list.map(written).join(" "),
});

/** A number, or the name of a price series. */
export const numberOrName = kind(input(), {
  parse: (typed) => (/^[-−+\d.,]/.test(typed) ? parseNumber(typed) : typed),
});

/** `among` holds [value, label] pairs. An optional choice starts with `none`. */
export const choice = kind(({ among, optional, none = t("ui.not_set") }, value) => {
  const unlisted = value != null && !among.some(([one]) => one === value) ? [[value, value]] : [];
  const pairs = [...(optional ? [["", none]] : []), ...among, ...unlisted];
  return el(
    "select",
    null,
    pairs.map(([one, label]) => el("option", { value: one }, label)),
  );
});

export function tick(key, label, { hint, initial = false, when } = {}) {
  function build(value = initial) {
    const id = newId();
    const box = el("input", { type: "checkbox", "data-key": key, checked: Boolean(value), "aria-describedby": hint && id });
    const node = el(
      "div",
      { class: "wide" },
      el("label", { class: "tick" }, box, label),
      hint && el("p", { class: "hint", id }, hint),
    );
    return { node, read: () => box.checked, peek: () => box.checked };
  }
  return { key, when, build };
}

/** Keys of `values` that have no field are handed back as they came, so a form never drops what it does not show. */
export function fieldsOf(specs, values = {}) {
  const built = specs.filter(Boolean).map((spec) => ({ ...spec, ...spec.build(spec.key ? values[spec.key] : values) }));
  const node = el(
    "div",
    { class: "fields", onchange: reveal },
    built.map((field) => field.node),
  );
  function reveal() {
    const now = Object.fromEntries(built.map((field) => [field.key, field.peek?.()]));
    for (const field of built) field.node.hidden = Boolean(field.when) && !field.when(now);
  }
  function readOwn() {
    const shown = built.filter((field) => !field.node.hidden);
    return Object.assign({}, ...shown.map((field) => (field.key ? { [field.key]: field.read() } : field.read())));
  }
  reveal();
  return { node, readOwn, read: () => ({ ...values, ...readOwn() }) };
}

/** Fields that few need, folded away. They belong to the same object as their neighbours. */
export function folded(summary, specs) {
  function build(values) {
    const inner = fieldsOf(specs, values);
    return { node: el("div", { class: "wide" }, details(summary, inner.node)), read: inner.readOwn };
  }
  return { build };
}

export function group(key, label, specs, { when } = {}) {
  function build(value) {
    const inner = fieldsOf(specs, value ?? {});
    return { node: el("fieldset", { class: "wide group", "data-key": key }, el("legend", null, label), inner.node), read: inner.read };
  }
  return { key, when, build };
}

/** An object that is null until its box is ticked. */
export function optionalGroup(key, label, specs, { hint } = {}) {
  function build(value) {
    const box = tick(key, label, { hint }).build(Boolean(value));
    const inner = fieldsOf(specs, value ?? {});
    const reveal = () => (inner.node.hidden = !box.read());
    reveal();
    const node = el("fieldset", { class: "wide group", "data-key": key, "aria-label": label, onchange: reveal }, box.node, inner.node);
    return { node, read: () => (box.read() ? inner.read() : null) };
  }
  return { key, build };
}

/** A list of objects, which the user can lengthen and shorten. */
export function rows(key, label, adding, specs, { hint, when } = {}) {
  function build(values) {
    const list = el("div");
    const readers = new Map();
    const adder = el(
      "button",
      { type: "button", onclick: () => add({}).querySelector("input, select").focus() },
      adding,
    );
    function add(value) {
      const inner = fieldsOf(specs, value);
      const drop = () => (row.remove(), adder.focus());
      const row = el(
        "div",
        { class: "row" },
        inner.node,
        actions(el("button", { type: "button", class: "danger", onclick: drop }, t("ui.remove"))),
      );
      readers.set(row, inner.read);
      return list.appendChild(row);
    }
    (values ?? []).forEach(add);
    const node = el(
      "fieldset",
      { class: "wide group", "data-key": key },
      el("legend", null, label),
      hint && el("p", { class: "hint" }, hint),
      list,
      actions(adder),
    );
    return { node, read: () => [...list.children].map((row) => readers.get(row)()) };
  }
  return { key, when, build };
}

/** A table of numbers by name, edited as rows. Null when it is empty. */
export function mapping(key, label, adding, specs, options) {
  function build(value) {
    const inner = rows(key, label, adding, specs, options).build(
      Object.entries(value ?? {}).map(([name, weight]) => ({ name, weight })),
    );
    const read = () =>
      inner.read().length ? Object.fromEntries(inner.read().map((row) => [row.name, row.weight])) : null;
    return { node: inner.node, read };
  }
  return { key, when: options?.when, build };
}
