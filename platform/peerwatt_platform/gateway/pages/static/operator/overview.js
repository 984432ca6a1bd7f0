// The operator's first page: what needs doing, and how the market is going.

import { get } from "../api.js";
import { counted, energy, listed, money, monthName, nearDay, sentence, shortDay, total, when } from "../format.js";
import { session } from "../session.js";
import { lacksReadings, recentDays, uploadForAnyone } from "../shared/readings.js";
import { button } from "../ui/act.js";
import { daysChart, series } from "../ui/chart.js";
import { card, go, heading, items, notice, tiles } from "../ui/parts.js";
import { FAULT_KINDS, SHARED_STORAGE, isSharing } from "../words.js";
import { daysTable } from "./days.js";
import { runCycle } from "./steps.js";

const SHOWN_DAYS = 7;
const CHARTED_DAYS = 30;
const MOST_PROBLEMS = 3;

function dayTasks(days) {
  const named = (some) => listed(some.map((day) => nearDay(day.day)), 3);
  const unpriced = days.filter((day) => day.missing_prices.length && (day.day < session.community.today || !isSharing(day.allocation)));
  const waiting = days.filter((day) => lacksReadings(day) && day.revision === null);
  const estimated = days.filter((day) => lacksReadings(day) && day.revision !== null);
  return [
    ...days.filter((day) => day.problem).slice(0, MOST_PROBLEMS).map((day) => [`${shortDay(day.day)} is stuck`, sentence(day.problem), go(`days/${day.day}`, "Open the day")]),
    unpriced.length > 0 && [`Prices are missing for ${named(unpriced)}`, `Wanted: ${listed([...new Set(unpriced.flatMap((day) => day.missing_prices))])}.`, go("tariffs", "Supply prices")],
    waiting.length > 0 && [`Meter readings are missing for ${named(waiting)}`, "A day is settled once its readings are in, or on estimates.", button("Upload meter files", uploadForAnyone), go(`days/${waiting[0].day}`, "See whose")],
    estimated.length > 0 && [`${counted(estimated.length, "day")} settled on estimates`, "Upload the measured readings, and the bills are corrected.", go("readings", "See whose")],
  ];
}

function otherTasks({ months, members, faults, settings }) {
  const uninvited = members.filter((one) => !one.signed_in && !one.last_day && one.id !== SHARED_STORAGE);
  return [
    ...months.filter((month) => month.problem).map((month) => [`${monthName(month.month)} cannot be billed`, sentence(month.problem), go("billing", "Open billing")]),
    ...months.filter((month) => month.state === "objected").map((month) => [`An objection holds up ${monthName(month.month)}`, `From ${listed(month.objections)}.`, go("billing", "Open billing")]),
    ...faults.filter((fault) => fault.state === "open").map((fault) => [`${FAULT_KINDS[fault.kind]} since ${when(fault.start)}`, "The network operator reports its end.", go("faults", "See faults")]),
    !settings.issuer && ["Statements name no sender yet", "Add your address, VAT rate and bank details before the first month is billed: a statement never changes.", go("settings", "Open settings")],
    uninvited.length > 0 && [`${counted(uninvited.length, "member")} not signed in`, "They are billed all the same, but cannot see or check their bills.", go("members", "Invite them")],
  ];
}

export async function overviewPage() {
  const [days, months, members, faults, settings] = await Promise.all([recentDays(), get("months"), get("members"), get("faults"), get("settings")]);
  const tasks = [...dayTasks(days), ...otherTasks({ months, members, faults, settings })].filter(Boolean);
  const settled = days.filter((day) => day.totals).slice(-CHARTED_DAYS).map((day) => day.totals);
  const owing = members.filter((one) => one.balance_micro < 0);
  const daily = (key) => settled.map((day) => day[key] / 1000);
  const span = `in the last ${counted(settled.length, "settled day")}`;
  return [
    heading("Overview", { lead: settings.automatic && "Days are planned, settled and billed by themselves. Here is what needs you.", tools: button("Run what is due", runCycle) }),
    !settings.automatic && notice("warn", "The cycle is switched off", "Nothing is planned, settled or billed until you start it. You can switch it on under Settings."),
    tiles(
      ["Members", String(session.community.members), `${members.filter((one) => one.signed_in && one.id !== SHARED_STORAGE).length} signed in`],
      settled.length > 0 && ["Shared locally", energy(total(settled, "traded_wh")), span],
      settled.length > 0 && settled.every((day) => day.saving_micro !== null) && ["Saved together", money(total(settled, "saving_micro")), span],
      ["Members owe", money(-total(owing, "balance_micro")), "on the ledger, with days not billed yet"],
    ),
    card("To do", tasks.length ? items(tasks) : notice("good", "", "Nothing needs you now.")),
    card(["Latest days", go("days", "See all days")], daysTable(days.slice(-SHOWN_DAYS))),
    settled.length > 1 &&
      card("Energy", daysChart("What the members' meters drew each day", "kWh", settled.map((day) => day.day), {
        stacked: [series("From neighbours", "blue", daily("traded_wh")), series("From the grid", "grey", settled.map((day) => Math.max(day.import_wh - day.traded_wh, 0) / 1000))],
      })),
  ];
}
