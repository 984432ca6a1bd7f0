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
import { t } from "../labels.js";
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
  member: t("plan.on_device"),
  history: t("plan.on_history"),
  none: t("plan.on_nothing"),
};

const some = (values) => values.some((value) => value > 1e-4);
const plus = (one, other) => one.map((value, at) => value + other[at]);
const wh = (plan, values) => (1000 * sum(values) * plan.step_minutes) / 60;

const storeName = (plan) =>
  [some(plan.stored_kwh) && "battery", some(plan.ev_stored_kwh) && "vehicles"].filter(Boolean).join("_") || "storage";

export const isMemberOn = ({ first_day, last_day }, day) => (first_day ?? day) <= day && day <= (last_day ?? day);

export function gateText(day) {
  const { gate_closure, forecasts_from } = session.community;
  if (day >= forecasts_from)
    return t("plan.made_at", { day: nearDay(day), eve: nearDay(addDays(day, -1)), time: gate_closure.slice(0, 5) });
  return day > session.community.today ? t("plan.due", { day: nearDay(day) }) : t("plan.none");
}

export const sourcesChart = (plan) =>
  dayChart(t("plan.sources"), "kW", plan, {
    stacked: [
      series(
        t("plan.own"),
        "orange",
        plan.generation_kw.map((kw, at) => kw - plan.curtail_kw[at]),
      ),
      series(t("equipment.generator"), "purple", plan.generator_kw),
      series(t(`plan.from.${storeName(plan)}`), "green", plus(plan.discharge_kw, plan.ev_discharge_kw)),
      series(t("plan.from_neighbours"), "blue", plan.buy_kw),
      series(t("plan.from_grid"), "grey", plan.import_kw),
      series(t("plan.shed"), "red", plan.shed_kw),
    ],
    below: [
      series(t(`plan.into.${storeName(plan)}`), "green", plus(plan.charge_kw, plan.ev_charge_kw)),
      series(t("equipment.heating"), "yellow", plan.heat_pump_kw),
      series(t("plan.to_neighbours"), "sky", plan.sell_kw),
      series(t("plan.to_grid"), "grey", plan.export_kw),
    ],
    lines: [series(t("plan.your_use"), "ink", plan.load_kw)],
  });

function advice(plan) {
  const line = (key, text) => {
    const times = stretches(plan, (at) => plan[key][at] > LEAST_KW);
    if (times.length > 4)
      return t("plan.at_times", { what: text, first: times[0].slice(0, 5), last: times.at(-1).slice(-5) });
    return times.length > 0 && t("plan.during", { what: text, times: listed(times) });
  };
  return [
    line("shed_kw", t("plan.advice.shed")),
    line("buy_kw", t("plan.advice.buy")),
    line("sell_kw", t("plan.advice.sell")),
    line("export_kw", t("plan.advice.export")),
    line("charge_kw", t("plan.advice.charge")),
    line("discharge_kw", t("plan.advice.discharge")),
    line("ev_charge_kw", t("plan.advice.ev_charge")),
    line("heat_pump_kw", t("plan.advice.heat")),
    line("put_off_kw", t("plan.advice.put_off")),
    line("caught_up_kw", t("plan.advice.caught_up")),
    line("generator_kw", t("plan.advice.generator")),
  ].filter(Boolean);
}

function priceChart(plan) {
  const during = (prices, power) => prices.map((value, at) => (power[at] > 1e-4 ? value : NaN));
  return dayChart(t("ui.prices"), perKwh(), plan, {
    height: 160,
    lines: [
      series(t("plan.grid_price"), "grey", plan.grid_price),
      series(t("plan.export_price"), "grey", plan.export_price, true),
      series(t("plan.you_pay"), "blue", during(plan.buy_price, plan.buy_kw)),
      series(t("plan.pay_you"), "orange", during(plan.sell_price, plan.sell_kw)),
    ],
  });
}

function figures(plan) {
  const times = clocks(plan);
  const power = (title, key) => some(plan[key]) && [`${title}, kW`, (at) => number(plan[key][at], 2)];
  return table(
    t("plan.figures"),
    [
      [t("ui.from_time"), (at) => times[at]],
      power(t("plan.use"), "load_kw"),
      power(t("plan.generation"), "generation_kw"),
      power(t("plan.from_neighbours"), "buy_kw"),
      power(t("plan.to_neighbours"), "sell_kw"),
      power(t("plan.from_grid"), "import_kw"),
      power(t("plan.to_grid"), "export_kw"),
      power(t("plan.charging"), "charge_kw"),
      power(t("plan.discharging"), "discharge_kw"),
      power(t("plan.ev_charging"), "ev_charge_kw"),
      power(t("plan.ev_discharging"), "ev_discharge_kw"),
      power(t("equipment.heating"), "heat_pump_kw"),
      power(t("plan.put_off"), "put_off_kw"),
      power(t("plan.caught_up"), "caught_up_kw"),
      power(t("equipment.generator"), "generator_kw"),
      power(t("plan.shed"), "shed_kw"),
      some(plan.buy_kw) && [t("ui.buying_price"), (at) => price(plan.buy_kw[at] ? plan.buy_price[at] : NaN)],
      some(plan.sell_kw) && [t("plan.selling_price"), (at) => price(plan.sell_kw[at] ? plan.sell_price[at] : NaN)],
    ],
    [...plan.load_kw.keys()],
  );
}

async function revision(plan) {
  if (!plan.faults.length) return null;
  const faults = (await get("faults")).filter((fault) => plan.faults.includes(fault.id));
  const line = (fault) =>
    fault.end
      ? t("plan.fault", { fault: FAULT_KINDS[fault.kind], start: when(fault.start), end: when(fault.end) })
      : t("plan.open_fault", { fault: FAULT_KINDS[fault.kind], start: when(fault.start) });
  const loss = some(plan.shed_kw)
    ? t("plan.unsupplied", { energy: energy(wh(plan, plan.shed_kw)) })
    : t("plan.supplied");
  return notice("warn", t("plan.revised"), ...faults.map(line), loss);
}

async function forecastCard(own, day) {
  const forecast = day >= session.community.today && (await find(`${own}/forecasts/${day}`));
  if (!forecast || !some(plus(forecast.load_kw, forecast.generation_kw))) return null;
  return card(
    t("plan.expected"),
    p(forecast.source === "member" ? t("plan.by_device") : t("plan.by_history")),
    dayChart(t("plan.forecast"), "kW", forecast, {
      stacked: [series(t("plan.generation"), "orange", forecast.generation_kw)],
      lines: [series(t("plan.your_use"), "ink", forecast.load_kw)],
    }),
  );
}

export async function planPage(asked) {
  const own = memberPath(session.me.member);
  const day = asked ?? tomorrow();
  const route = own + path`/schedules/${day}`;
  const plan = await find(route);
  const head = heading(t("plan.title", { day: nearDay(day) }), {
    lead: longDay(day),
    tools: [
      go(`plan/${addDays(day, -1)}`, t("ui.day_before")),
      day < tomorrow() && go(`plan/${addDays(day, 1)}`, t("ui.day_after")),
    ],
  });
  if (!plan && !isMemberOn(await get(own), day)) return [head, notice("info", "", t("timeline.no_plan"))];
  if (!plan) {
    const today = day === tomorrow() && [" ", link(`plan/${session.community.today}`, t("plan.today"))];
    return [head, notice("info", "", p(gateText(day), today)), await forecastCard(own, day)];
  }
  const stores = some(plan.stored_kwh) || some(plan.ev_stored_kwh) || some(plan.heat_stored_kwh);
  const levels = [
    series(t("equipment.battery"), "green", plan.stored_kwh),
    series(t("plan.vehicles"), "purple", plan.ev_stored_kwh),
    series(t("plan.stored_heat"), "yellow", plan.heat_stored_kwh),
  ];
  const lines = advice(plan);
  return [
    head,
    await revision(plan),
    plan.notes.map((said) => notice("warn", "", said)),
    tiles(
      [
        t("plan.your_use"),
        energy(wh(plan, plan.load_kw)),
        some(plan.generation_kw) && t("plan.generated", { energy: energy(wh(plan, plan.generation_kw)) }),
      ],
      [t("plan.from_neighbours"), energy(wh(plan, plan.buy_kw))],
      [t("plan.to_neighbours"), energy(wh(plan, plan.sell_kw))],
      [
        t("plan.from_grid"),
        energy(wh(plan, plan.import_kw)),
        some(plan.export_kw) && t("plan.fed_in", { energy: energy(wh(plan, plan.export_kw)) }),
      ],
    ),
    card(
      t("ui.through_day"),
      lines.length ? bullets(lines) : empty(t("plan.no_trades")),
      sourcesChart(plan),
      columns(priceChart(plan), stores && dayChart(t("plan.stored"), "kWh", plan, { height: 160, lines: levels })),
      details(
        t("plan.figures"),
        figures(plan),
        actions(button(t("plan.json"), () => download(route, {}, `plan-${day}.json`))),
      ),
      note(SOURCES[plan.forecast_source], " ", plan.binding ? t("plan.binding") : t("plan.advisory")),
    ),
  ];
}
