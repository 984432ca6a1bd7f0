// Which meter readings are missing. The operator and the meter authority both supply them.

import { get, memberPath, path, put } from "../api.js";
import { addDays, clocks, counted, later, listed, shortDay, stretches } from "../format.js";
import { session } from "../session.js";
import { ask, button, inform } from "../ui/act.js";
import { decimals, tick } from "../ui/fields.js";
import { actions, card, heading, p } from "../ui/parts.js";
import { table } from "../ui/table.js";
import { partyName } from "../words.js";
import { uploadReadings } from "./upload.js";

const YEAR_DAYS = 360;

/** Every day that may still need something: up to a year back, and tomorrow. */
export function recentDays() {
  const { today, first_day } = session.community;
  const last = addDays(today, 1);
  return first_day > last ? [] : get("days", { first: later(first_day, addDays(today, -YEAR_DAYS)), last });
}

export const lacksReadings = (day) => day.day < session.community.today && day.missing_readings > 0;

async function enter(member, day) {
  const route = memberPath(member) + path`/readings/${day}`;
  const stored = await get(route);
  const gaps = [...stored.quality.keys()].filter((at) => stored.quality[at] !== "measured");
  const times = stretches(stored, (at) => stored.quality[at] !== "measured");
  const column = { unit: "kWh", optional: true, wide: true };
  function spread(values) {
    if (!values) return undefined;
    if (values.length !== gaps.length) throw new Error(`give ${counted(gaps.length, "number")}, not ${values.length}`);
    const given = new Map(gaps.map((at, index) => [at, Math.round(1000 * values[index])]));
    return stored.quality.map((_, at) => given.get(at) ?? null);
  }
  ask(`Readings of ${partyName(member)}, ${shortDay(day)}`, {
    intro: `Wanted: ${listed(times)}. Give ${counted(gaps.length, "number")}, one for each ${stored.step_minutes} minutes from ${clocks(stored)[gaps[0] ?? 0]}, with spaces between. You can paste a spreadsheet's column.`,
    fields: [
      decimals("drawn", "Drawn", column),
      decimals("fed", "Fed in", column),
      tick("estimated", "These are estimates"),
    ],
    async submit({ drawn, fed, estimated }) {
      const { missing_intervals: left } = await put(route, {
        import_wh: spread(drawn),
        export_wh: spread(fed),
        estimated,
      });
      return left ? `Saved. ${counted(left, "interval")} still missing.` : "Saved.";
    },
  });
}

/** `after` runs before a dialog opens, to close the one that holds the table. */
export function gapsTable(day, after = () => {}) {
  const tools = ({ member }) =>
    actions(
      button("Upload", () => (after(), uploadReadings(member)), "", `Upload for ${partyName(member)}`),
      button("Type in", () => (after(), enter(member, day.day)), "", `Type in for ${partyName(member)}`),
    );
  const columns = [
    ["Member", (gap) => partyName(gap.member)],
    [
      "Missing",
      (gap) => (gap.intervals === day.intervals ? "The whole day" : `${gap.intervals} of ${day.intervals} intervals`),
      "text",
    ],
    ["", tools],
  ];
  return table("Missing readings", columns, day.gaps, { none: "Every reading is in.", search: (gap) => gap.member });
}

export async function uploadForAnyone() {
  const { connections } = await get("network");
  uploadReadings(
    undefined,
    connections.map((one) => one.member),
  );
}

export async function readingsPage() {
  const days = (await recentDays()).filter(lacksReadings).reverse();
  async function show({ day }) {
    const box = inform(
      `Missing on ${shortDay(day)}`,
      gapsTable(await get(`days/${day}`), () => box.close()),
    );
  }
  const columns = [
    ["Day", (day) => shortDay(day.day)],
    ["Meters with gaps", (day) => String(day.missing_readings)],
    ["Meanwhile", (day) => (day.revision === null ? "The day waits" : "Settled on estimates"), "text"],
    ["", (day) => button("Show", () => show(day), "", `Show ${shortDay(day.day)}`)],
  ];
  return [
    heading("Meter readings", { tools: button("Upload meter files", uploadForAnyone, "primary") }),
    card(
      "Missing readings",
      p(
        "A missing reading is never billed as zero. Its day waits, or is settled on an estimate and corrected when the reading comes.",
      ),
      table("Days with missing readings", columns, days, {
        none: "Nothing is missing: every day that is over has all its readings.",
      }),
    ),
  ];
}
