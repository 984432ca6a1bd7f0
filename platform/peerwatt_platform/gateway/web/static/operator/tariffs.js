// Grid tariffs, and the price series that some of them follow.

import { get, path, put } from "../api.js";
import { addDays, counted, date, later, perKwh, shortDay } from "../format.js";
import { session } from "../session.js";
import { tariffFacts, tariffFields, tariffOf, tariffValues, versionOn } from "../shared/tariff.js";
import { uploadPrices } from "../shared/upload.js";
import { ask, button, inform } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import { el } from "../ui/dom.js";
import { day, decimals, text } from "../ui/fields.js";
import { card, columns, details, heading, items, note } from "../ui/parts.js";
import { fromDay, usualChange } from "./membership.js";

function typePrices(name, first) {
  ask(`Prices for “${name}”`, {
    fields: [
      day("for_day", "Day", { initial: first }),
      decimals("values", "Prices", {
        unit: perKwh(),
        wide: true,
        hint: "One for the day, one for each hour, or one for each interval, with spaces between. You can paste a spreadsheet's column.",
      }),
    ],
    submit: ({ for_day, values }) =>
      put(path`prices/${name}/${for_day}`, { values }).then(() => `The prices for ${shortDay(for_day)} are saved.`),
  });
}

export const priceButtons = (name, first) => [
  button("Upload prices", () => uploadPrices(name), "", `Upload prices for ${name}`),
  button("Type in prices", () => typePrices(name, first), "", `Type in prices for ${name}`),
];

async function showPrices({ name, last_day }) {
  const prices = await get(path`prices/${name}/${last_day}`);
  inform(
    `“${name}” on ${shortDay(last_day)}`,
    dayChart("Prices", perKwh(), prices, {
      lines: [
        series(
          name,
          "blue",
          prices.values.map((value) => value ?? NaN),
        ),
      ],
    }),
  );
}

function seriesItem(one) {
  const next = one.last_day ? addDays(one.last_day, 1) : later(session.community.first_day, session.community.today);
  const show = one.last_day && button("Show", () => showPrices(one), "", `Show ${one.name}`);
  return [
    one.name,
    one.last_day ? `Known until ${date(one.last_day)}.` : "No prices yet.",
    show,
    priceButtons(one.name, next),
  ];
}

function edit(name, tariff, taken) {
  ask(name ? `Change the tariff “${name}”` : "Add a tariff", {
    fields: [!name && text("name", "Name"), fromDay(), ...tariffFields()],
    values: tariff ? tariffValues(tariff) : {},
    async submit({ name: given = name, from_day, ...values }) {
      if (!name && taken.includes(given)) throw new Error(`there is a tariff “${given}” already`);
      await put(path`tariffs/${given}/${from_day}`, tariffOf(values));
      return `Saved. It counts from ${date(from_day)}.`;
    },
  });
}

function tariffCard(name, versions, members) {
  const now = versionOn(versions, session.community.today);
  const dated = (one) => [
    el("h3", null, one.from_day ? `From ${date(one.from_day)}` : "From the beginning"),
    tariffFacts(one.tariff),
  ];
  const [before, after] = [versions.slice(0, versions.indexOf(now)), versions.slice(versions.indexOf(now) + 1)];
  return card(
    [
      name,
      button("Change", () => edit(name, versionOn(versions, usualChange()).tariff), "", `Change the tariff ${name}`),
    ],
    note(
      counted(members.filter((one) => one.tariff === name).length, "member"),
      now.from_day && `. From ${date(now.from_day)}.`,
    ),
    tariffFacts(now.tariff),
    after.map(dated),
    before.length > 0 && details("Earlier", before.reverse().map(dated)),
  );
}

export async function tariffsPage() {
  const [tariffs, prices, members] = await Promise.all([get("tariffs"), get("prices"), get("members")]);
  const names = [...new Set(tariffs.map((one) => one.name))];
  return [
    heading("Tariffs", {
      lead: "What members pay their suppliers, before VAT. Local prices and savings are worked out from these.",
      tools: button("Add a tariff", () => edit(null, null, names), "primary"),
    }),
    prices.length > 0 && card("Prices that change every day", items(prices.map(seriesItem))),
    columns(
      names.map((name) =>
        tariffCard(
          name,
          tariffs.filter((one) => one.name === name),
          members,
        ),
      ),
    ),
  ];
}
