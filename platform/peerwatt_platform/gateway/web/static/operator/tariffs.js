// Grid tariffs, and the price series that some of them follow.

import { get, path, put } from "../api.js";
import { addDays, date, later, perKwh, shortDay } from "../format.js";
import { t } from "../labels.js";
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
  ask(t("tariffs.prices_for", { name }), {
    fields: [
      day("for_day", t("ui.day"), { initial: first }),
      decimals("values", t("ui.prices"), {
        unit: perKwh(),
        wide: true,
        hint: t("tariffs.prices_hint"),
      }),
    ],
    submit: ({ for_day, values }) =>
      put(path`prices/${name}/${for_day}`, { values }).then(() =>
        t("tariffs.prices_saved", { day: shortDay(for_day) }),
      ),
  });
}

export const priceButtons = (name, first) => [
  button(t("tariffs.upload"), () => uploadPrices(name), "", t("tariffs.upload_for", { name })),
  button(t("tariffs.type"), () => typePrices(name, first), "", t("tariffs.type_for", { name })),
];

async function showPrices({ name, last_day }) {
  const prices = await get(path`prices/${name}/${last_day}`);
  inform(
    t("tariffs.series_on", { name, day: shortDay(last_day) }),
    dayChart(t("ui.prices"), perKwh(), prices, {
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
  const show = one.last_day && button(t("ui.show"), () => showPrices(one), "", t("ui.show_named", { name: one.name }));
  return [
    one.name,
    one.last_day ? t("tariffs.known", { day: date(one.last_day) }) : t("tariffs.no_prices"),
    show,
    priceButtons(one.name, next),
  ];
}

function edit(name, tariff, taken) {
  ask(name ? t("tariffs.change_title", { name }) : t("tariffs.add"), {
    fields: [!name && text("name", t("tariffs.name")), fromDay(), ...tariffFields()],
    values: tariff ? tariffValues(tariff) : {},
    async submit({ name: given = name, from_day, ...values }) {
      if (!name && taken.includes(given)) throw new Error(t("tariffs.taken", { name: given }));
      await put(path`tariffs/${given}/${from_day}`, tariffOf(values));
      return t("ui.saved_from", { day: date(from_day) });
    },
  });
}

function tariffCard(name, versions, members) {
  const now = versionOn(versions, session.community.today);
  const dated = (one) => [
    el("h3", null, one.from_day ? t("ui.since_day", { day: date(one.from_day) }) : t("tariffs.beginning")),
    tariffFacts(one.tariff),
  ];
  const [before, after] = [versions.slice(0, versions.indexOf(now)), versions.slice(versions.indexOf(now) + 1)];
  return card(
    [
      name,
      button(
        t("ui.change"),
        () => edit(name, versionOn(versions, usualChange()).tariff),
        "",
        t("tariffs.change_named", { name }),
      ),
    ],
    note(
      t("tariffs.members", { count: members.filter((one) => one.tariff === name).length }),
      now.from_day && `. ${t("ui.since_day", { day: date(now.from_day) })}.`,
    ),
    tariffFacts(now.tariff),
    after.map(dated),
    before.length > 0 && details(t("tariffs.earlier"), before.reverse().map(dated)),
  );
}

export async function tariffsPage() {
  const [tariffs, prices, members] = await Promise.all([get("tariffs"), get("prices"), get("members")]);
  const names = [...new Set(tariffs.map((one) => one.name))];
  return [
    heading(t("nav.tariffs"), {
      lead: t("tariffs.lead"),
      tools: button(t("tariffs.add"), () => edit(null, null, names), "primary"),
    }),
    prices.length > 0 && card(t("tariffs.daily"), items(prices.map(seriesItem))),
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
