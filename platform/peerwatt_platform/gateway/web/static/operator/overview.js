// The operator's first page: what needs doing, and how the market is going.

import { get } from "../api.js";
import {
  counted,
  currency,
  date,
  energy,
  listed,
  money,
  monthName,
  nearDay,
  sentence,
  shortDay,
  sum,
  total,
  when,
} from "../format.js";
import { session } from "../session.js";
import { lacksReadings, recentDays, uploadForAnyone } from "../shared/readings.js";
import { outstanding } from "../shared/statements.js";
import { button } from "../ui/act.js";
import { daysChart, series } from "../ui/chart.js";
import { card, columns, go, heading, items, notice, tiles } from "../ui/parts.js";
import { FAULT_KINDS, SHARED_STORAGE, isSharing } from "../words.js";
import { daysTable } from "./days.js";
import { runCycle } from "./steps.js";

const SHOWN_DAYS = 7;
const CHARTED_DAYS = 30;
const MOST_PROBLEMS = 3;

function dayTasks(days) {
  const named = (some) =>
    listed(
      some.map((day) => nearDay(day.day)),
      3,
    );
  const unpriced = days.filter(
    (day) => day.missing_prices.length && (day.day < session.community.today || !isSharing(day.allocation)),
  );
  const waiting = days.filter((day) => lacksReadings(day) && day.revision === null);
  const estimated = days.filter((day) => lacksReadings(day) && day.revision !== null);
  return [
    ...days
      .filter((day) => day.problem)
      .slice(0, MOST_PROBLEMS)
      .map((day) => [`${shortDay(day.day)} is stuck`, sentence(day.problem), go(`days/${day.day}`, "Open the day")]),
    unpriced.length > 0 && [
      `Prices are missing for ${named(unpriced)}`,
      `Wanted: ${listed([...new Set(unpriced.flatMap((day) => day.missing_prices))])}.`,
      go("tariffs", "Supply prices"),
    ],
    waiting.length > 0 && [
      `Meter readings are missing for ${named(waiting)}`,
      "A day is settled once its readings are in, or on estimates.",
      button("Upload meter files", uploadForAnyone),
      go(`days/${waiting[0].day}`, "See whose"),
    ],
    estimated.length > 0 && [
      `${counted(estimated.length, "day")} settled on estimates`,
      "Upload the measured readings, and the bills are corrected.",
      go("readings", "See whose"),
    ],
  ];
}

function otherTasks({ months, members, faults, settings }) {
  const uninvited = members.filter((one) => !one.signed_in && !one.last_day && one.id !== SHARED_STORAGE);
  return [
    ...months
      .filter((month) => month.problem)
      .map((month) => [
        `${monthName(month.month)} cannot be billed`,
        sentence(month.problem),
        go("billing", "Open billing"),
      ]),
    ...months
      .filter((month) => month.state === "objected")
      .map((month) => [
        `An objection holds up ${monthName(month.month)}`,
        `From ${listed(month.objections)}.`,
        go("billing", "Open billing"),
      ]),
    ...faults
      .filter((fault) => fault.state === "open")
      .map((fault) => [
        `${FAULT_KINDS[fault.kind]} since ${when(fault.start)}`,
        "The network operator reports its end.",
        go("faults", "See faults"),
      ]),
    session.community.history_from && [
      `Readings from ${date(session.community.history_from)} on are not billed`,
      `The first day is ${date(settings.first_day)}. To bill them, first enter all members and tariffs from that earlier day, since a settled day keeps its terms. Then move the first day back.`,
      go("settings", "Open settings"),
    ],
    !settings.issuer && [
      "Statements name no sender yet",
      "Add your address, VAT rate and bank details before the first month is billed: a statement never changes.",
      go("settings", "Open settings"),
    ],
    uninvited.length > 0 && [
      `${counted(uninvited.length, "member")} not signed in`,
      "They are billed all the same, but cannot see or check their bills.",
      go("members", "Invite them"),
    ],
  ];
}

export async function overviewPage() {
  const [days, months, members, faults, settings, statements, payments] = await Promise.all([
    recentDays(),
    ...["months", "members", "faults", "settings", "statements", "payments"].map((route) => get(route)),
  ]);
  const tasks = [...dayTasks(days), ...otherTasks({ months, members, faults, settings })].filter(Boolean);
  const settled = days
    .filter((day) => day.totals)
    .slice(-CHARTED_DAYS)
    .map((day) => day.totals);
  const owing = members
    .map((one) => one.id)
    .map(outstanding(statements, payments))
    .filter((micro) => micro < 0);
  const saves = settled.every((day) => day.saving_micro !== null);
  const daily = (title, unit, colour, key, size) =>
    daysChart(
      title,
      unit,
      settled.map((day) => day.day),
      {
        stacked: [
          series(
            title,
            colour,
            settled.map((day) => day[key] / size),
          ),
        ],
      },
    );
  const span = `in the last ${counted(settled.length, "settled day")}`;
  return [
    heading("Overview", {
      lead: settings.automatic && "Days are planned, settled and billed by themselves. Here is what needs you.",
      tools: button("Run what is due", runCycle),
    }),
    !settings.automatic &&
      notice(
        "warn",
        "The cycle is switched off",
        "Nothing is planned, settled or billed until you start it. You can switch it on under Settings.",
      ),
    tiles(
      [
        "Members",
        String(session.community.members),
        `${members.filter((one) => one.signed_in && one.id !== SHARED_STORAGE).length} signed in`,
      ],
      settled.length > 0 && ["Shared locally", energy(total(settled, "traded_wh")), span],
      settled.length > 0 && saves && ["Saved together", money(total(settled, "saving_micro")), span],
      ["Billed and unpaid", money(-sum(owing)), `owed by ${counted(owing.length, "member")}`],
    ),
    card("To do", tasks.length ? items(tasks) : notice("good", "", "Nothing needs you now.")),
    card(["Latest days", go("days", "See all days")], daysTable(days.slice(-SHOWN_DAYS))),
    settled.length > 1 &&
      card(
        "Day by day",
        columns(
          daily("Shared locally", "kWh", "blue", "traded_wh", 1000),
          saves && daily("Saved together", currency(), "green", "saving_micro", 1e6),
        ),
      ),
  ];
}
