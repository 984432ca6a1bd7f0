// The operator's first page: what needs doing, and how the market is going.

import { get } from "../api.js";
import { batchTitle } from "../billing/objections.js";
import { holdItems } from "../billing/holds.js";
import {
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
import { t } from "../labels.js";
import { session } from "../session.js";
import { unconfirmedCard } from "../shared/confirmation.js";
import { recentDays, uploadForAnyone, waitsForReadings } from "../shared/readings.js";
import { outstanding } from "../shared/statements.js";
import { heldTexts } from "../treasury/details.js";
import { button } from "../ui/act.js";
import { daysChart, series } from "../ui/chart.js";
import { card, columns, go, heading, items, notice, tiles } from "../ui/parts.js";
import { FAULT_KINDS, SHARED_STORAGE, partyName } from "../words.js";
import { intakeItems } from "./arrivals.js";
import { clockNotice } from "./clock.js";
import { daysTable } from "./days.js";
import { siteMeterNotice } from "./site_meter.js";
import { runCycle } from "./steps.js";
import { daysText } from "../shared/waiting.js";

const SHOWN_DAYS = 7;
const CHARTED_DAYS = 30;
const MOST_PROBLEMS = 3;

function dayTasks(days, waiting) {
  const named = (some) =>
    listed(
      some.map((day) => nearDay(day.day)),
      3,
    );
  const unpriced = days.filter(
    (day) => day.missing_prices.length && (day.day < session.community.today || day.needs_plan),
  );
  const estimated = days.filter((day) => day.missing_readings > 0 && !waitsForReadings(day));
  return [
    ...days
      .filter((day) => day.problem)
      .slice(0, MOST_PROBLEMS)
      .map((day) => [
        t("overview.stuck", { day: shortDay(day.day) }),
        sentence(day.problem),
        go(`days/${day.day}`, t("overview.open_day")),
      ]),
    unpriced.length > 0 && [
      t("overview.no_prices", { days: named(unpriced) }),
      t("overview.wanted", { names: listed([...new Set(unpriced.flatMap((day) => day.missing_prices))]) }),
      go("tariffs", t("overview.supply_prices")),
    ],
    waiting.days > 0 && [
      t("overview.no_readings", { days: waiting.days === 1 ? nearDay(waiting.first_day) : daysText(waiting) }),
      t("overview.no_readings_why"),
      button(t("upload.open"), uploadForAnyone),
      go(waiting.days === 1 ? `days/${waiting.first_day}` : "readings", t("overview.whose")),
    ],
    ...waiting.members
      .filter((gaps) => gaps.days > 1)
      .slice(0, MOST_PROBLEMS)
      .map((gaps) => [
        t("sharing.holds_up", { name: partyName(gaps.member), count: gaps.days }),
        t("sharing.holds_up_why"),
        go("readings", t("sharing.ways_out")),
      ]),
    estimated.length > 0 && [
      t("overview.estimated", { count: estimated.length }),
      t("overview.estimated_why"),
      go("readings", t("overview.whose")),
    ],
  ];
}

function otherTasks({ months, members, faults, settings, objected }) {
  const uninvited = members.filter((one) => !one.signed_in && !one.last_day && one.id !== SHARED_STORAGE);
  return [
    ...months
      .filter((month) => month.problem)
      .map((month) => [
        t("overview.month_stuck", { month: monthName(month.month) }),
        sentence(month.problem),
        go("billing", t("overview.open_billing")),
      ]),
    ...months
      .filter((month) => month.held.length)
      .map((month) => [
        heldTexts(month.held).title,
        heldTexts(month.held).gaps.join("; ") || t("taxes.held_released"),
        go(`month/${month.month}`, t("treasury.title")),
      ]),
    ...months
      .filter((month) => month.objections.length)
      .map((month) => [
        t("overview.objection", { month: monthName(month.month) }),
        t("overview.objection_from", { names: listed(month.objections.map(partyName)) }),
        go("billing", t("overview.open_billing")),
      ]),
    ...objected.map((batch) => [
      batchTitle(batch),
      t("overview.objection_from", { names: listed(batch.members.map(partyName)) }),
      go("billing", t("overview.open_billing")),
    ]),
    ...faults
      .filter((fault) => fault.state === "open")
      .map((fault) => [
        t("word.fault_since", { fault: FAULT_KINDS[fault.kind], time: when(fault.start) }),
        t("overview.fault_end"),
        go("faults", t("overview.see_faults")),
      ]),
    session.community.history_from && [
      t("overview.history", { day: date(session.community.history_from) }),
      t("overview.history_why", { day: date(settings.first_day) }),
      go("settings", t("overview.open_settings")),
    ],
    !settings.issuer && [
      t("overview.no_sender"),
      t("overview.no_sender_why"),
      go("settings", t("overview.open_settings")),
    ],
    uninvited.length > 0 && [
      t("overview.uninvited", { count: uninvited.length }),
      t("overview.uninvited_why"),
      go("members", t("overview.invite")),
    ],
  ];
}

export async function overviewPage() {
  const [days, waiting, holds, months, members, faults, settings, statements, payments, objected] = await Promise.all([
    recentDays(),
    get("waiting"),
    get("holds"),
    ...["months", "members", "faults", "settings", "statements", "payments"].map((route) => get(route)),
    get("ledger/objections"),
  ]);
  const tasks = [...(await intakeItems()), ...holdItems(holds), ...dayTasks(days, waiting), ...otherTasks({ months, members, faults, settings, objected })].filter(Boolean);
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
  const span = t("overview.span", { count: settled.length });
  return [
    heading(t("nav.overview"), {
      lead: settings.automatic && t("overview.lead"),
      tools: button(t("overview.catch_up"), runCycle),
    }),
    await clockNotice(),
    await siteMeterNotice(),
    !settings.automatic && notice("warn", t("overview.manual"), t("overview.manual_why")),
    tiles(
      [
        t("nav.members"),
        String(session.community.members),
        t("overview.signed_in", { count: members.filter((one) => one.signed_in && one.id !== SHARED_STORAGE).length }),
      ],
      settled.length > 0 && [t("ui.shared"), energy(total(settled, "traded_wh")), span],
      settled.length > 0 && saves && [t("saving.trades"), money(total(settled, "saving_micro")), span],
      [t("statement.unpaid"), money(-sum(owing)), t("overview.owed_by", { count: owing.length })],
    ),
    card(t("overview.to_do"), tasks.length ? items(tasks) : notice("good", "", t("overview.nothing"))),
    await unconfirmedCard(),
    card([t("overview.latest_days"), go("days", t("ui.all_days"))], daysTable(days.slice(-SHOWN_DAYS))),
    settled.length > 1 &&
      card(
        t("ui.day_by_day"),
        columns(
          daily(t("ui.shared"), "kWh", "blue", "traded_wh", 1000),
          saves && daily(t("saving.trades"), currency(), "green", "saving_micro", 1e6),
        ),
      ),
  ];
}
