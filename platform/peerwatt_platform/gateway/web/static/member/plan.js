// A member's plan for a day.

import { download, find, get, memberPath, path } from "../api.js";
import {
  addDays,
  clocks,
  energy,
  listed,
  longDay,
  nearDay,
  number,
  perKwh,
  price,
  stretches,
  sum,
  tomorrow,
  when,
} from "../format.js";
import { session } from "../session.js";
import { button } from "../ui/act.js";
import { dayChart, series } from "../ui/chart.js";
import {
  actions,
  bullets,
  card,
  columns,
  details,
  empty,
  go,
  heading,
  link,
  note,
  notice,
  p,
  tiles,
} from "../ui/parts.js";
import { table } from "../ui/table.js";
import { FAULT_KINDS } from "../words.js";

// Less than this is not worth a sentence.
const LEAST_KW = 0.05;
const SOURCES = {
  member: "This plan rests on the forecast that your device sent.",
  history: "This plan rests on a forecast made from your past readings.",
  none: "There were no readings to forecast from, so this plan expects no use. It improves as readings come in.",
};

const some = (values) => values.some((value) => value > 1e-4);
const plus = (one, other) => one.map((value, at) => value + other[at]);
const wh = (plan, values) => (1000 * sum(values) * plan.step_minutes) / 60;

const storeName = (plan) =>
  [some(plan.stored_kwh) && "battery", some(plan.ev_stored_kwh) && "vehicles"].filter(Boolean).join(" or ") ||
  "storage";

export function gateText(day) {
  const { gate_closure, forecasts_from } = session.community;
  if (day >= forecasts_from)
    return `The plan for ${nearDay(day)} is made ${nearDay(addDays(day, -1))} at ${gate_closure.slice(0, 5)}.`;
  return day > session.community.today
    ? `The plan for ${nearDay(day)} is due, and is being made or waits for prices.`
    : "No plan was made for this day.";
}

export const sourcesChart = (plan) =>
  dayChart("Where your power comes from, and where the rest goes", "kW", plan, {
    stacked: [
      series(
        "Own generation",
        "orange",
        plan.generation_kw.map((kw, at) => kw - plan.curtail_kw[at]),
      ),
      series("Generator", "purple", plan.generator_kw),
      series(`From ${storeName(plan)}`, "green", plus(plan.discharge_kw, plan.ev_discharge_kw)),
      series("From neighbours", "blue", plan.buy_kw),
      series("From the grid", "grey", plan.import_kw),
      series("Switched off", "red", plan.shed_kw),
    ],
    below: [
      series(`Into ${storeName(plan)}`, "green", plus(plan.charge_kw, plan.ev_charge_kw)),
      series("To neighbours", "sky", plan.sell_kw),
      series("To the grid", "grey", plan.export_kw),
    ],
    lines: [series("Your use", "ink", plan.load_kw)],
  });

function advice(plan) {
  const line = (key, text) => {
    const times = stretches(plan, (at) => plan[key][at] > LEAST_KW);
    return (
      times.length > 0 &&
      `${text} ${times.length > 4 ? `at times between ${times[0].slice(0, 5)} and ${times.at(-1).slice(-5)}` : `from ${listed(times)}`}.`
    );
  };
  return [
    line("shed_kw", "Some of your appliances are without power"),
    line("buy_kw", "Neighbours supply you"),
    line("sell_kw", "You supply your neighbours"),
    line("export_kw", "You have power left over for the grid"),
    line("charge_kw", "Your battery charges"),
    line("discharge_kw", "Your battery discharges"),
    line("ev_charge_kw", "Your vehicles charge"),
    line("put_off_kw", "Put off flexible use"),
    line("caught_up_kw", "Catch up on flexible use"),
    line("generator_kw", "Your generator runs"),
  ].filter(Boolean);
}

function priceChart(plan) {
  const during = (prices, power) => prices.map((value, at) => (power[at] > 1e-4 ? value : NaN));
  return dayChart("Prices", perKwh(), plan, {
    height: 160,
    lines: [
      series("Grid, less any local fee", "grey", plan.grid_price),
      series("Export to the grid", "grey", plan.export_price, true),
      series("You pay neighbours", "blue", during(plan.buy_price, plan.buy_kw)),
      series("Neighbours pay you", "orange", during(plan.sell_price, plan.sell_kw)),
    ],
  });
}

function figures(plan) {
  const times = clocks(plan);
  const power = (title, key) => some(plan[key]) && [`${title}, kW`, (at) => number(plan[key][at], 2)];
  return table(
    "The plan in figures",
    [
      ["From", (at) => times[at]],
      power("Use", "load_kw"),
      power("Generation", "generation_kw"),
      power("From neighbours", "buy_kw"),
      power("To neighbours", "sell_kw"),
      power("From the grid", "import_kw"),
      power("To the grid", "export_kw"),
      power("Charging", "charge_kw"),
      power("Discharging", "discharge_kw"),
      power("Vehicle charging", "ev_charge_kw"),
      power("Vehicle discharging", "ev_discharge_kw"),
      power("Put off", "put_off_kw"),
      power("Caught up", "caught_up_kw"),
      power("Generator", "generator_kw"),
      power("Switched off", "shed_kw"),
      some(plan.buy_kw) && ["Buying price", (at) => price(plan.buy_kw[at] ? plan.buy_price[at] : NaN)],
      some(plan.sell_kw) && ["Selling price", (at) => price(plan.sell_kw[at] ? plan.sell_price[at] : NaN)],
    ],
    [...plan.load_kw.keys()],
  );
}

async function revision(plan) {
  if (!plan.faults.length) return null;
  const faults = (await get("faults")).filter((fault) => plan.faults.includes(fault.id));
  const line = (fault) =>
    `${FAULT_KINDS[fault.kind]} from ${when(fault.start)}${fault.end ? ` until ${when(fault.end)}` : ", not ended yet"}.`;
  const loss = some(plan.shed_kw)
    ? `About ${energy(wh(plan, plan.shed_kw))} of your use cannot be supplied.`
    : "All of your use can be supplied.";
  return notice("warn", "This plan was revised because of a fault", ...faults.map(line), loss);
}

async function forecastCard(own, day) {
  const forecast = day >= session.community.today && (await find(`${own}/forecasts/${day}`));
  if (!forecast || !some(plus(forecast.load_kw, forecast.generation_kw))) return null;
  return card(
    "What is expected of you",
    p(
      forecast.source === "member"
        ? "Your device sent this forecast."
        : "This forecast comes from your past readings. You need do nothing.",
    ),
    dayChart("Forecast", "kW", forecast, {
      stacked: [series("Generation", "orange", forecast.generation_kw)],
      lines: [series("Your use", "ink", forecast.load_kw)],
    }),
  );
}

export async function planPage(asked) {
  const own = memberPath(session.me.member);
  const day = asked ?? tomorrow();
  const route = own + path`/schedules/${day}`;
  const plan = await find(route);
  const head = heading(`Your plan for ${nearDay(day)}`, {
    lead: longDay(day),
    tools: [
      go(`plan/${addDays(day, -1)}`, "← Day before"),
      day < tomorrow() && go(`plan/${addDays(day, 1)}`, "Day after →"),
    ],
  });
  if (!plan) {
    const today = day === tomorrow() && [" ", link(`plan/${session.community.today}`, "See today's plan")];
    return [head, notice("info", "", p(gateText(day), today)), await forecastCard(own, day)];
  }
  const stores = some(plan.stored_kwh) || some(plan.ev_stored_kwh);
  const levels = [series("Battery", "green", plan.stored_kwh), series("Vehicles", "purple", plan.ev_stored_kwh)];
  const lines = advice(plan);
  return [
    head,
    await revision(plan),
    tiles(
      [
        "Your use",
        energy(wh(plan, plan.load_kw)),
        some(plan.generation_kw) && `and ${energy(wh(plan, plan.generation_kw))} generated`,
      ],
      ["From neighbours", energy(wh(plan, plan.buy_kw))],
      ["To neighbours", energy(wh(plan, plan.sell_kw))],
      [
        "From the grid",
        energy(wh(plan, plan.import_kw)),
        some(plan.export_kw) && `and ${energy(wh(plan, plan.export_kw))} fed in`,
      ],
    ),
    card(
      "Through the day",
      lines.length ? bullets(lines) : empty("You trade nothing with neighbours on this day."),
      sourcesChart(plan),
      columns(priceChart(plan), stores && dayChart("Stored energy", "kWh", plan, { height: 160, lines: levels })),
      details(
        "The plan in figures",
        figures(plan),
        actions(button("Download as JSON", () => download(route, {}, `plan-${day}.json`))),
      ),
      note(
        SOURCES[plan.forecast_source],
        " ",
        plan.binding
          ? "You trade what is planned, as far as your meter bears it out; the grid makes up the rest."
          : "It is advice only: your meter decides what you trade.",
      ),
    ),
  ];
}
