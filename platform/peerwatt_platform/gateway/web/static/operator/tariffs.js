// Grid tariffs, and the price series that some of them follow.

import { get, path, put } from "../api.js";
import { addDays, date, later, perKwh, shortDay } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { tariffFacts, tariffFields, tariffOf, tariffValues } from "../shared/tariff.js";
import { askForChange, timelineOf, versionsOf } from "../shared/timeline.js";
import { uploadPrices } from "../shared/upload.js";
import { uploadsCard } from "../shared/upload_records.js";
import { ask, button, inform } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import { day, decimals, text } from "../ui/fields.js";
import { card, columns, heading, items, note } from "../ui/parts.js";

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
    submit: ({ for_day, values }, asking) =>
      put(path`prices/${name}/${for_day}`, { values }, asking).then(() =>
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

const saveWhole = (name, from_day, tariff, asking) =>
  put(path`tariffs/${name}/${from_day}`, tariff, asking).then(() => t("ui.saved_from", { day: date(from_day) }));

function add(taken) {
  ask(t("tariffs.add"), {
    fields: [
      text("name", t("tariffs.name")),
      day("from_day", t("ui.from_day"), { initial: session.community.changes_from }),
      ...tariffFields(),
    ],
    submit({ name, from_day, ...values }, asking) {
      if (taken.includes(name)) throw new Error(t("tariffs.taken", { name }));
      return saveWhole(name, from_day, tariffOf(values), asking);
    },
  });
}

// A member that is entered late needs its tariff from its first day on.
const startEarlier = (name, first) =>
  ask(t("timeline.tariff_start_named", { name }), {
    fields: [day("from_day", t("ui.from_day"), { initial: first.from_day, max: first.from_day })],
    submit: ({ from_day }) => saveWhole(name, from_day, first.tariff),
  });

function tariffCard(name, entries, members) {
  const count = members.filter((one) => one.tariff === name).length;
  const timeline = { versions: versionsOf(entries, (one) => one.tariff), route: path`tariffs/${name}`, mayGo: !count };
  const change = () =>
    askForChange(t("tariffs.change_title", { name }), timeline, tariffFields(), { shown: tariffValues, sent: tariffOf });
  return card(
    [
      name,
      entries[0].from_day > session.community.first_day &&
        button(t("timeline.tariff_start"), () => startEarlier(name, entries[0]), "", t("timeline.tariff_start_named", { name })),
      button(t("ui.change"), change, "", t("tariffs.change_named", { name })),
    ],
    note(t("tariffs.members", { count })),
    timelineOf(timeline, (one) => tariffFacts(one.keys)),
  );
}

export async function tariffsPage() {
  const [tariffs, prices, members] = await Promise.all([get("tariffs"), get("prices"), get("members")]);
  const names = [...new Set(tariffs.map((one) => one.name))];
  return [
    heading(t("nav.tariffs"), {
      lead: t("tariffs.lead"),
      tools: button(t("tariffs.add"), () => add(names), "primary"),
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
    await uploadsCard(true),
  ];
}
