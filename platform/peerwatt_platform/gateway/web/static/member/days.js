// A member's settled days, and one of them in detail.

import { download, find, get, memberPath, path } from "../api.js";
import {
  amount,
  clocks,
  counted,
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
import { session } from "../session.js";
import { checker, receiptNote } from "../shared/check.js";
import { isMonth, monthTools } from "../shared/months.js";
import { uploadReadings } from "../shared/upload.js";
import { button } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import { actions, card, details, empty, go, heading, link, notice, p, state, tiles } from "../ui/parts.js";
import { table, withRemark } from "../ui/table.js";
import { DAY_STATES, isSharing } from "../words.js";

async function latestMonth(own) {
  const months = (await get(`${own}/months`)).filter((month) => month.days > 0).map((month) => month.month);
  return months.sort().at(-1) ?? thisMonth();
}

async function monthPage(own, month) {
  const days = await get(`${own}/days`, monthSpan(month));
  const columns = [
    [
      "Day",
      (day) => withRemark(link(`days/${day.day}`, shortDay(day.day)), day.estimated_intervals > 0 && "estimated"),
    ],
    ["State", (day) => state(DAY_STATES, day.state), "text"],
    ["Bought, kWh", (day) => kwh(day.bought_wh), "minor"],
    ["Sold, kWh", (day) => kwh(day.sold_wh), "minor"],
    [`Paid, ${currency()}`, (day) => amount(day.paid_micro)],
    [`Earned, ${currency()}`, (day) => amount(day.earned_micro)],
    [`Saved, ${currency()}`, (day) => amount(day.saving_micro), "minor"],
  ];
  return [
    heading("Your days", {
      lead: "What you traded with your neighbours, going by your meter.",
      tools:
        session.community.members_send_readings &&
        button("Upload my meter file", () => uploadReadings(session.me.member)),
    }),
    card(
      [monthName(month), ...monthTools("days", month)],
      table("Days", columns, days.reverse(), {
        none: "No day of this month is settled. A day is settled once everyone's meter readings are in.",
      }),
    ),
  ];
}

function figures(trades) {
  const times = clocks(trades);
  const exact = (key, size, decimals) => (at) => number(trades[key][at] / size, decimals);
  const priced = (key, energyKey) => (at) => price(trades[energyKey][at] ? trades[key][at] / 1e6 : NaN);
  const columns = [
    ["From", (at) => withRemark(times[at], trades.estimated[at] && "estimated")],
    ["Meter, kWh", exact("metered_wh", 1000, 3)],
    ["Bought, kWh", exact("bought_wh", 1000, 3)],
    ["Price", priced("buy_price_micro", "bought_wh"), "minor"],
    [`Paid, ${currency()}`, exact("paid_micro", 1e6, 4)],
    ["Sold, kWh", exact("sold_wh", 1000, 3)],
    ["Price", priced("sell_price_micro", "sold_wh"), "minor"],
    [`Earned, ${currency()}`, exact("earned_micro", 1e6, 4)],
  ];
  return table("Every line of the day", columns, [...trades.metered_wh.keys()]);
}

function meterChart(trades) {
  const perStep = (values) => values.map((wh) => (Math.max(wh, 0) * 60) / trades.step_minutes / 1000);
  return dayChart("At your meter", "kW", trades, {
    stacked: [
      series("From neighbours", "blue", perStep(trades.bought_wh)),
      series("From the grid", "grey", perStep(trades.metered_wh.map((wh, at) => wh - trades.bought_wh[at]))),
    ],
    below: [
      series("To neighbours", "sky", perStep(trades.sold_wh)),
      series("To the grid", "grey", perStep(trades.metered_wh.map((wh, at) => -wh - trades.sold_wh[at]))),
    ],
  });
}

async function dayPage(own, day) {
  const route = own + path`/days/${day}`;
  const trades = await find(route);
  const head = heading(longDay(day), {
    back: [`days/${day.slice(0, 7)}`, "Your days"],
    tools: !isSharing(session.community.allocation) && go(`plan/${day}`, "See what was planned"),
  });
  if (!trades)
    return [
      head,
      empty("This day is not settled yet. That happens once it is over and everyone's meter readings are in."),
    ];
  const { totals } = trades;
  const check = checker("Check this bill", [{ route }]);
  return [
    head,
    totals.estimated_intervals > 0 &&
      notice(
        "warn",
        "",
        `Your meter left ${counted(totals.estimated_intervals, "gap")}, filled with estimates. The day is corrected when measured readings arrive.`,
      ),
    tiles(
      ["You paid neighbours", money(totals.paid_micro), `for ${energy(totals.bought_wh)}`],
      ["Neighbours paid you", money(totals.earned_micro), `for ${energy(totals.sold_wh)}`],
      totals.saving_micro !== null && ["You saved", money(totals.saving_micro), "before monthly charges"],
      ["Your meter drew", energy(totals.import_wh), `and fed in ${energy(totals.export_wh)}`],
    ),
    card(
      ["Is it right?", state(DAY_STATES, totals.state)],
      p(
        "The check works out the day again from your readings and the agreed prices, and compares it with the ledger. ",
        totals.state === "settled"
          ? `If it is wrong, it is challenged at once; that is possible until ${when(totals.challenge_until)}.`
          : "The time for challenges has passed.",
        totals.revision > 0 &&
          ` The day has been corrected ${totals.revision === 1 ? "once" : `${totals.revision} times`}.`,
      ),
      actions(
        check.button,
        button("Download receipt", () => download(`${route}/receipt`, {}, `receipt-${day}.json`)),
      ),
      check.result,
      receiptNote(),
    ),
    card("Through the day", meterChart(trades), details("Every line of the day", figures(trades))),
  ];
}

export async function daysPage(which) {
  const own = memberPath(session.me.member);
  if (which && !isMonth(which)) return dayPage(own, which);
  return monthPage(own, which ?? (await latestMonth(own)));
}
