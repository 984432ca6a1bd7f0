// A member's settled days, and one of them in detail.

import { download, find, get, memberPath, path } from "../api.js";
import {
  amount,
  clocks,
  currency,
  energy,
  kwh,
  longDay,
  money,
  monthName,
  monthSpan,
  number,
  price,
  shortDay,
  thisMonth,
  when,
} from "../format.js";
import { t } from "../labels.js";
import { session } from "../session.js";
import { checker, receiptNote } from "../shared/check.js";
import { isMonth, monthTools } from "../shared/months.js";
import { uploadReadings } from "../shared/upload.js";
import { button } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import { actions, card, details, empty, go, heading, link, notice, p, state, tiles } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { DAY_STATES } from "../words.js";

async function latestMonth(own) {
  const months = (await get(`${own}/months`)).filter((month) => month.days > 0).map((month) => month.month);
  return months.sort().at(-1) ?? thisMonth();
}

async function monthPage(own, month) {
  const days = await get(`${own}/days`, monthSpan(month));
  const columns = [
    [
      t("ui.day"),
      (day) =>
        withRemark(link(`days/${day.day}`, shortDay(day.day)), day.estimated_intervals > 0 && t("my_days.estimated")),
    ],
    [t("ui.state"), (day) => state(DAY_STATES, day.state), "text"],
    [t("my_days.bought_kwh"), (day) => kwh(day.bought_wh), "minor"],
    [t("my_days.sold_kwh"), (day) => kwh(day.sold_wh), "minor"],
    [t("my_days.paid", { currency: currency() }), (day) => amount(day.paid_micro)],
    [t("my_days.earned", { currency: currency() }), (day) => amount(day.earned_micro)],
    [t("saving.column", { name: t("saving.trades"), currency: currency() }), (day) => amount(day.saving_micro), "minor"],
  ];
  return [
    heading(t("my_days.title"), {
      lead: t("my_days.lead"),
      tools:
        session.community.members_send_readings && button(t("my_days.upload"), () => uploadReadings(session.me.member)),
    }),
    card(
      [monthName(month), ...monthTools("days", month)],
      table(t("nav.days"), columns, days.reverse(), {
        none: t("my_days.none"),
      }),
    ),
  ];
}

function figures(trades) {
  const times = clocks(trades);
  const exact = (key, size, decimals) => (at) => number(trades[key][at] / size, decimals);
  const priced = (key, energyKey) => (at) => price(trades[energyKey][at] ? trades[key][at] / 1e6 : NaN);
  const columns = [
    [t("ui.from_time"), (at) => withRemark(times[at], trades.estimated[at] && t("my_days.estimated"))],
    [t("sharing.drawn_kwh"), exact("import_wh", 1000, 3)],
    [t("sharing.fed_kwh"), exact("export_wh", 1000, 3)],
    [t("my_days.bought_kwh"), exact("bought_wh", 1000, 3)],
    [t("ui.price"), priced("buy_price_micro", "bought_wh"), "minor"],
    [t("my_days.paid", { currency: currency() }), exact("paid_micro", 1e6, 4)],
    [t("my_days.sold_kwh"), exact("sold_wh", 1000, 3)],
    [t("ui.price"), priced("sell_price_micro", "sold_wh"), "minor"],
    [t("my_days.earned", { currency: currency() }), exact("earned_micro", 1e6, 4)],
  ];
  return table(t("my_days.lines"), columns, [...trades.metered_wh.keys()]);
}

function meterChart(trades) {
  const perStep = (values) => values.map((wh) => (Math.max(wh, 0) * 60) / trades.step_minutes / 1000);
  return dayChart(t("my_days.chart"), "kW", trades, {
    stacked: [
      series(t("plan.from_neighbours"), "blue", perStep(trades.bought_wh)),
      series(t("plan.from_grid"), "grey", perStep(trades.import_wh.map((wh, at) => wh - trades.bought_wh[at]))),
    ],
    below: [
      series(t("plan.to_neighbours"), "sky", perStep(trades.sold_wh)),
      series(t("plan.to_grid"), "grey", perStep(trades.export_wh.map((wh, at) => wh - trades.sold_wh[at]))),
    ],
  });
}

async function dayPage(own, day) {
  const route = own + path`/days/${day}`;
  const trades = await find(route);
  const head = heading(longDay(day), {
    back: [`days/${day.slice(0, 7)}`, t("my_days.title")],
    tools: session.community.needs_plan && go(`plan/${day}`, t("my_days.planned")),
  });
  if (!trades) return [head, empty(t("my_days.unsettled"))];
  const { totals } = trades;
  const check = checker(t("check.bill"), [{ route }]);
  return [
    head,
    totals.estimated_intervals > 0 && notice("warn", "", t("my_days.gaps", { count: totals.estimated_intervals })),
    tiles(
      [t("my_days.you_paid"), money(totals.paid_micro), t("ui.for", { what: energy(totals.bought_wh) })],
      [t("my_days.paid_you"), money(totals.earned_micro), t("ui.for", { what: energy(totals.sold_wh) })],
      totals.saving_micro !== null && [t("saving.trades"), money(totals.saving_micro), t("saving.one_part")],
      [t("my_days.drew"), energy(totals.import_wh), t("my_days.fed_in", { energy: energy(totals.export_wh) })],
    ),
    card(
      [t("my_days.right"), state(DAY_STATES, totals.state)],
      p(
        t("my_days.how"),
        " ",
        totals.state === "settled" ? t("my_days.until", { time: when(totals.challenge_until) }) : t("check.too_late"),
        totals.revision > 0 && [" ", t("my_days.corrected", { count: totals.revision })],
      ),
      actions(
        check.button,
        button(t("check.receipt"), () => download(`${route}/receipt`, {}, `receipt-${day}.json`)),
      ),
      check.result,
      receiptNote(),
    ),
    card(t("ui.through_day"), meterChart(trades), details(t("my_days.lines"), figures(trades))),
  ];
}

export async function daysPage(which) {
  const own = memberPath(session.me.member);
  if (which && !isMonth(which)) return dayPage(own, which);
  return monthPage(own, which ?? (await latestMonth(own)));
}
