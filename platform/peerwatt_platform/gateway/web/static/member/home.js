// A member's first page: savings, balance, the next plan, and whatever needs a look.

import { find, get, memberPath } from "../api.js";
import {
  addDays,
  date,
  energy,
  later,
  money,
  monthName,
  nearDay,
  sum,
  thisMonth,
  tomorrow,
  total,
  when,
} from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { checker } from "../shared/check.js";
import { savingCard, wholeSaving } from "../shared/saving.js";
import { outstanding, outstandingTile, statementName } from "../shared/statements.js";
import { amountText } from "../treasury/documents.js";
import { daysChart, series } from "../ui/chart.js";
import { card, columns, empty, go, heading, items, link, notice, p, tiles } from "../ui/parts.js";
import { FAULT_KINDS } from "../words.js";
import { gateText, isMemberOn, sourcesChart } from "./plan.js";
import { recoveryNotice } from "../shared/key_recovery.js";

const RECENT_DAYS = 30;

async function nextPlan(own) {
  return (await find(`${own}/schedules/${tomorrow()}`)) ?? find(`${own}/schedules/${session.community.today}`);
}

function planCard(plan, member) {
  const stays = isMemberOn(member, tomorrow());
  if (!plan)
    return (
      stays &&
      session.community.needs_plan &&
      card(t("home.plan"), empty(t("home.no_plan", { when: gateText(tomorrow()) })))
    );
  return card(
    [t("plan.title", { day: nearDay(plan.day) }), go(`plan/${plan.day}`, t("home.whole_plan"))],
    stays && plan.day !== tomorrow() && p(gateText(tomorrow())),
    sourcesChart(plan),
  );
}

function checkCard(own, days) {
  const open = days.filter((day) => day.state === "settled");
  if (!open.length) return card(t("home.check"), empty(t("home.nothing_to_check")));
  const check = checker(
    t("home.check_days"),
    open.map((day) => ({ route: `${own}/days/${day.day}`, day: day.day })),
  );
  return card(
    t("home.check"),
    p(t("home.open_days", { count: open.length, time: when(open[0].challenge_until) }), " ", t("home.check_how")),
    p(check.button),
    check.result,
  );
}

function statementsCard(statements, states) {
  const item = (one) => [
    link(`bills/${one.number}`, `${statementName(one)}, ${monthName(one.month)}`),
    t("home.issued", { day: date(one.issued) }),
    amountText({ ...one, state: states.find((row) => row.statement === one.number)?.state }, "you"),
  ];
  const newest = [...statements].sort((a, b) => b.number - a.number).slice(0, 3);
  return card(t("home.latest"), newest.length ? items(newest.map(item)) : empty(t("statement.first")));
}

function savingsCard(days, everyone) {
  if (!days.length) return card(t("home.savings"), empty(t("home.no_savings")));
  const dates = days.map((day) => day.day);
  const saved = series(
    t("saving.trades"),
    "green",
    days.map((day) => (day.saving_micro ?? NaN) / 1e6),
  );
  const traded = [
    series(
      t("home.bought"),
      "blue",
      days.map((day) => day.bought_wh / 1000),
    ),
    series(
      t("home.sold"),
      "orange",
      days.map((day) => day.sold_wh / 1000),
    ),
  ];
  const shared = energy(total(everyone, "traded_wh"));
  const counts = days.every((day) => day.saving_micro !== null);
  return card(
    [t("ui.day_by_day"), go("days", t("ui.all_days"))],
    columns(
      counts && daysChart(t("saving.trades"), session.community.currency, dates, { stacked: [saved] }),
      daysChart(t("home.traded_chart"), "kWh", dates, { stacked: traded }),
    ),
    p(
      counts
        ? t("home.together_saved", { count: everyone.length, shared, saved: money(total(everyone, "saving_micro")) })
        : t("home.together", { count: everyone.length, shared }),
    ),
  );
}

export async function homePage() {
  const own = memberPath(session.me.member);
  const { today, first_day } = session.community;
  // Meter files may come a month late, so look further back than is drawn.
  const span = { first: addDays(today, -120), last: today };
  const [member, months, days, statements, payments, faults, totals, plan, states] = await Promise.all([
    get(own),
    get(`${own}/months`),
    get(`${own}/days`, span),
    get(`${own}/statements`),
    get(`${own}/payments`),
    get("faults"),
    get("community/totals", span),
    nextPlan(own),
    get(`${own}/documents`),
  ]);
  const recent = days.slice(-RECENT_DAYS);
  const begun = months.filter((month) => month.days > 0).sort((a, b) => a.month.localeCompare(b.month));
  const latest = begun.at(-1);
  // Without a supplier's tariff there is nothing to compare with.
  const compared = begun.map(({ month, comparison }) => ({ month, ...comparison })).filter((one) => one.alone_known);
  const saved = sum(compared.map(wholeSaving));
  const energyOf = (kind) => Math.abs(latest.lines.find((line) => line.kind === kind)?.energy_wh ?? 0);
  const period =
    latest &&
    (latest.month === thisMonth() ? t("home.this_month") : t("home.in_month", { month: monthName(latest.month) }));
  const outage = (fault) =>
    notice(
      "warn",
      t("word.fault_since", { fault: FAULT_KINDS[fault.kind], time: when(fault.start) }),
      plan && p(t("home.plan_changed"), " ", link(`plan/${today}`, t("plan.today"))),
    );
  return [
    heading(member.details.name || member.id, {
      lead: member.last_day
        ? t("home.last_day", { day: date(member.last_day) })
        : t("home.since", { day: date(later(member.first_day ?? "", first_day)) }),
    }),
    recoveryNotice(member),
    faults.filter((fault) => fault.state === "open").map(outage),
    latest &&
      tiles(
        latest.comparison.alone_known && [
          t("home.saved_in", { period }),
          money(wholeSaving(latest.comparison)),
          t("home.against_alone", { count: latest.days }),
        ],
        compared.length > 0 && [
          t("saving.whole"),
          money(saved),
          t("home.since_month", { month: monthName(compared[0].month) }),
        ],
        [
          t("home.traded_in", { period }),
          energy(energyOf("bought") + energyOf("sold")),
          t("home.bought_sold", { bought: energy(energyOf("bought")), sold: energy(energyOf("sold")) }),
        ],
        outstandingTile(outstanding(statements, payments)(member.id)),
      ),
    plan?.notes.map((said) => notice("warn", t("plan.title", { day: nearDay(plan.day) }), said)),
    planCard(plan, member),
    columns(checkCard(own, days), statementsCard(statements, states)),
    savingCard(compared),
    (recent.length > 0 || !latest) &&
      savingsCard(
        recent,
        totals.filter((one) => one.day >= recent[0]?.day),
      ),
  ];
}
