// Which meter readings are missing. The operator and the meter authority both supply them.

import { get, memberPath, path, put } from "../api.js";
import { addDays, clocks, later, listed, shortDay, stretches } from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { ask, button, inform } from "../ui/act.js";
import { decimals, tick } from "../ui/fields.js";
import { actions, card, heading, p } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { partyName } from "../words.js";
import { uploadReadings } from "./upload.js";
import { uploadsCard } from "./upload_records.js";
import { waitingCard } from "./waiting.js";

const YEAR_DAYS = 360;

/** Every day that may still need something: up to a year back, and tomorrow. */
export function recentDays() {
  const { today, first_day } = session.community;
  const last = addDays(today, 1);
  return first_day > last ? [] : get("days", { first: later(first_day, addDays(today, -YEAR_DAYS)), last });
}

export const lacksReadings = (day) => day.day < session.community.today && day.missing_readings + day.zeroed_members > 0;

async function enter(member, day) {
  const route = memberPath(member) + path`/readings/${day}`;
  const stored = await get(route);
  const gaps = [...stored.quality.keys()].filter((at) => stored.quality[at] !== "measured");
  const times = stretches(stored, (at) => stored.quality[at] !== "measured");
  const column = { unit: "kWh", optional: true, wide: true };
  function spread(values) {
    if (!values) return undefined;
    if (values.length !== gaps.length)
      throw new Error(t("readings.wrong_count", { count: gaps.length, given: values.length }));
    const given = new Map(gaps.map((at, index) => [at, Math.round(1000 * values[index])]));
    return stored.quality.map((_, at) => given.get(at) ?? null);
  }
  ask(t("readings.enter", { name: partyName(member), day: shortDay(day) }), {
    intro: t("readings.enter_intro", {
      times: listed(times),
      count: gaps.length,
      minutes: stored.step_minutes,
      start: clocks(stored)[gaps[0] ?? 0],
    }),
    fields: [
      decimals("drawn", t("readings.drawn"), column),
      decimals("fed", t("readings.fed_in"), column),
      tick("estimated", t("readings.estimates")),
    ],
    async submit({ drawn, fed, estimated }, asking) {
      const { missing_intervals: left } = await put(
        route,
        { import_wh: spread(drawn), export_wh: spread(fed), estimated },
        asking,
      );
      return left ? t("readings.still_missing", { count: left }) : t("ui.saved");
    },
  });
}

/** `after` runs before a dialog opens, to close the one that holds the table. */
export function gapsTable(day, after = () => {}) {
  const tools = ({ member }) =>
    actions(
      button(
        t("ui.upload"),
        () => (after(), uploadReadings(member)),
        "",
        t("readings.upload_for", { name: partyName(member) }),
      ),
      button(
        t("readings.type"),
        () => (after(), enter(member, day.day)),
        "",
        t("readings.type_for", { name: partyName(member) }),
      ),
    );
  const columns = [
    [t("ui.member"), (gap) => partyName(gap.member)],
    [
      t("readings.missing"),
      (gap) =>
        withRemark(
          gap.intervals === day.intervals
            ? t("readings.whole_day")
            : t("readings.intervals", { missing: gap.intervals, all: day.intervals }),
          day.zeroed.includes(gap) && t("upload_records.zeroed"),
        ),
      "text",
    ],
    ["", tools],
  ];
  return table(t("readings.gaps"), columns, [...day.gaps, ...day.zeroed], {
    none: t("readings.complete"),
    search: (gap) => partyName(gap.member),
  });
}

export async function uploadForAnyone() {
  const { connections } = await get("network");
  uploadReadings(
    undefined,
    connections.map((one) => one.member),
  );
}

/** A settled day waits again if readings were withdrawn from it. */
export const waitsForReadings = (day) => day.missing_readings > 0 && (!day.estimated_members || day.correction_due);

function meanwhile(day) {
  if (waitsForReadings(day)) return t("readings.waits");
  return day.missing_readings ? t("readings.estimated") : t("upload_records.zeroed");
}

export async function readingsPage() {
  const [recent, waiting] = await Promise.all([recentDays(), get("waiting")]);
  const days = recent.filter(lacksReadings).reverse();
  async function show({ day }) {
    const box = inform(
      t("readings.missing_on", { day: shortDay(day) }),
      gapsTable(await get(`days/${day}`), () => box.close()),
    );
  }
  const columns = [
    [t("ui.day"), (day) => shortDay(day.day)],
    [t("readings.meters"), (day) => String(day.missing_readings + day.zeroed_members)],
    [t("readings.meanwhile"), meanwhile, "text"],
    ["", (day) => button(t("ui.show"), () => show(day), "", t("ui.show_named", { name: shortDay(day.day) }))],
  ];
  return [
    heading(t("readings.title"), { tools: button(t("upload.open"), uploadForAnyone, "primary") }),
    waitingCard(waiting),
    await uploadsCard(),
    card(
      t("readings.gaps"),
      p(t("readings.never_zero")),
      table(t("readings.days"), columns, days, {
        none: t("readings.none"),
      }),
    ),
  ];
}
