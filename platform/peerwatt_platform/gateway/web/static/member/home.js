// A member's first page: savings, balance, the next plan, and whatever needs a look.

import { find, get, memberPath } from "../api.js";
import {
  addDays,
  counted,
  date,
  energy,
  later,
  money,
  monthName,
  nearDay,
  thisMonth,
  tomorrow,
  total,
  when,
} from "../format.js";
import { session } from "../session.js";
import { checker } from "../shared/check.js";
import { due, outstanding, outstandingTile, statementName } from "../shared/statements.js";
import { daysChart, series } from "../ui/chart.js";
import { card, columns, empty, go, heading, items, link, notice, p, tiles } from "../ui/parts.js";
import { FAULT_KINDS, isSharing } from "../words.js";
import { gateText, sourcesChart } from "./plan.js";

const RECENT_DAYS = 30;

async function nextPlan(own) {
  return (await find(`${own}/schedules/${tomorrow()}`)) ?? find(`${own}/schedules/${session.community.today}`);
}

function planCard(plan) {
  if (!plan)
    return (
      !isSharing(session.community.allocation) &&
      card("Your plan", empty(`There is no plan yet. ${gateText(tomorrow())}`))
    );
  return card(
    [`Your plan for ${nearDay(plan.day)}`, go(`plan/${plan.day}`, "See the whole plan")],
    plan.day !== tomorrow() && p(gateText(tomorrow())),
    sourcesChart(plan),
  );
}

function checkCard(own, days) {
  const open = days.filter((day) => day.state === "settled");
  if (!open.length)
    return card(
      "Check your bill",
      empty("No day is waiting to become final. You can check any day or statement from its own page."),
    );
  const check = checker(
    "Check my latest days",
    open.map((day) => ({ route: `${own}/days/${day.day}`, day: day.day })),
  );
  return card(
    "Check your bill",
    p(
      `${counted(open.length, "day")} can still be challenged, the first until ${when(open[0].challenge_until)}. `,
      "The check works out each amount again, compares it with the ledger, and challenges any that is wrong.",
    ),
    p(check.button),
    check.result,
  );
}

function statementsCard(statements) {
  const item = (one) => [
    link(`bills/${one.number}`, `${statementName(one)}, ${monthName(one.month)}`),
    `Issued ${date(one.issued)}`,
    due(one.total_micro),
  ];
  const newest = [...statements].sort((a, b) => b.number - a.number).slice(0, 3);
  return card(
    "Latest statements",
    newest.length ? items(newest.map(item)) : empty("Your first statement comes some days after the month ends."),
  );
}

function savingsCard(days, everyone) {
  if (!days.length) return card("Your savings", empty("They show here once the first day's meter readings are in."));
  const dates = days.map((day) => day.day);
  const saved = series(
    "Saved",
    "green",
    days.map((day) => (day.saving_micro ?? NaN) / 1e6),
  );
  const traded = [
    series(
      "Bought",
      "blue",
      days.map((day) => day.bought_wh / 1000),
    ),
    series(
      "Sold",
      "orange",
      days.map((day) => day.sold_wh / 1000),
    ),
  ];
  const counts = days.every((day) => day.saving_micro !== null);
  return card(
    ["Day by day", go("days", "See all days")],
    columns(
      counts && daysChart("Saved, before monthly charges", session.community.currency, dates, { stacked: [saved] }),
      daysChart("Traded with neighbours", "kWh", dates, { stacked: traded }),
    ),
    p(
      `In ${counted(everyone.length, "day")} the community shared ${energy(total(everyone, "traded_wh"))}`,
      counts && ` and saved ${money(total(everyone, "saving_micro"))}`,
      ".",
    ),
  );
}

export async function homePage() {
  const own = memberPath(session.me.member);
  const { today, first_day } = session.community;
  // Meter files may come a month late, so look further back than is drawn.
  const span = { first: addDays(today, -120), last: today };
  const [member, months, days, statements, payments, faults, totals, plan] = await Promise.all([
    get(own),
    get(`${own}/months`),
    get(`${own}/days`, span),
    get(`${own}/statements`),
    get(`${own}/payments`),
    get("faults"),
    get("community/totals", span),
    nextPlan(own),
  ]);
  const recent = days.slice(-RECENT_DAYS);
  const begun = months.filter((month) => month.days > 0).sort((a, b) => a.month.localeCompare(b.month));
  const latest = begun.at(-1);
  const saved = total(
    begun.map((month) => month.comparison),
    "saving_micro",
  );
  const energyOf = (kind) => Math.abs(latest.lines.find((line) => line.kind === kind)?.energy_wh ?? 0);
  const period = latest && (latest.month === thisMonth() ? "this month" : `in ${monthName(latest.month)}`);
  const outage = (fault) =>
    notice(
      "warn",
      `${FAULT_KINDS[fault.kind]} since ${when(fault.start)}`,
      plan && p("Your plan may have changed. ", link(`plan/${today}`, "See today's plan")),
    );
  return [
    heading(member.details.name || member.id, {
      lead: member.last_day
        ? `Your last day as a member: ${date(member.last_day)}.`
        : `A member since ${date(later(member.first_day ?? "", first_day))}.`,
    }),
    faults.filter((fault) => fault.state === "open").map(outage),
    latest &&
      tiles(
        [
          `Saved ${period}`,
          money(latest.comparison.saving_micro),
          `in ${counted(latest.days, "day")}, against being on your own`,
        ],
        ["Saved in all", money(saved), `since ${monthName(begun[0].month)}`],
        [
          `Traded ${period}`,
          energy(energyOf("bought") + energyOf("sold")),
          `${energy(energyOf("bought"))} bought, ${energy(energyOf("sold"))} sold`,
        ],
        outstandingTile(outstanding(statements, payments)(member.id)),
      ),
    planCard(plan),
    columns(checkCard(own, days), statementsCard(statements)),
    savingsCard(
      recent,
      totals.filter((one) => one.day >= recent[0]?.day),
    ),
  ];
}
