"""The schedule as one plain MILP, cell by cell, sharing no code with the product."""

from datetime import datetime, timedelta

import highspy

BIG_KW = 60


def optimum(community, design, *, either_or=True):
    """The least total cost, or None if there is no schedule."""
    return _Reference(community, design, either_or).solve()


def covers(window, time):
    after, before = time.time() >= window.start, time.time() < window.end
    by_clock = (after and before) if window.start < window.end else (after or before)
    return by_clock and time.isoweekday() in (window.days or range(8)) and time.month in (window.months or range(13))


class _Reference:
    def __init__(self, community, design, either_or):
        self.either_or = either_or
        self.milp = highspy.Highs()
        self.milp.silent()
        self.milp.setOptionValue("mip_rel_gap", 1e-7)
        self.hours = community.timeline.step_hours
        self.times = [community.timeline.local(t).replace(tzinfo=None) for t in range(community.timeline.count)]
        self.steps = range(len(self.times))
        self.costs, self.fixed = [], 0.0

        market, pooled = community.market, design != "alone"
        shared = community.shared_meter if pooled else None
        pool, imports, exports = [[] for _ in self.steps], [], []
        self.columns = community.columns
        for member in community.members:
            spec, limit_kw = member.spec, member.spec.connection_kw or BIG_KW
            imported, exported = self.series(limit_kw), self.series(limit_kw)
            bought, sold = self.series(limit_kw * pooled), self.series(limit_kw * pooled)
            inverter_kw = (spec.battery and spec.battery.inverter_kw) or BIG_KW
            curtailed = [self.number(kw if spec.curtail else max(kw - inverter_kw, 0)) for kw in member.generation_kw]
            assets, uses = [curtailed], []
            if spec.ev_fleet:
                charged, discharged = self.fleet(spec.ev_fleet)
                uses.append(charged)
                assets.append([-1.0 * kw for kw in discharged])
            uses += [self.shift(spec.load_shift, member.load_kw)] if spec.load_shift else []
            uses += [self.heat(spec.heat)] if spec.heat else []
            assets += uses + [self.generator(unit) for unit in spec.generators]
            if battery := spec.battery:
                flows = self.battery(battery)
                assets.append([charge - discharge for charge, discharge in flows])
                for t, (charge, discharge) in enumerate(flows):
                    made = float(member.generation_kw[t]) - curtailed[t]
                    self.milp.addConstrs(made + discharge - charge <= inverter_kw, charge - made <= inverter_kw)
                    if not battery.grid_charging:
                        self.milp.addConstr(charge <= made)
                    if not battery.grid_export:
                        self.milp.addConstr(discharge - sum(use[t] for use in uses) <= float(member.load_kw[t]))
            for t in self.steps:
                take, give = imported[t] + bought[t], exported[t] + sold[t]
                base_kw = float(member.load_kw[t] - member.generation_kw[t])
                self.milp.addConstrs(
                    take - give - sum(a[t] for a in assets) == base_kw, take <= limit_kw, give <= limit_kw
                )
                if spec.feed_in_limit_kw is not None:
                    self.milp.addConstr(give <= spec.feed_in_limit_kw)
                if market.resale:
                    self.either(imported[t], exported[t], limit_kw)
                    self.either(bought[t], sold[t], limit_kw)
                else:
                    self.either(take, give, limit_kw)
                pool[t].append((1 - market.loss) * sold[t] - bought[t])
                self.costs.append(self.hours * market.local_fee * bought[t])
            imports.append(imported)
            exports.append(exported)
            if not shared:
                self.bill(member.tariff, imported, exported)
        if (limit_kw := community.spec.network.transformer_kw) is not None:
            for t in self.steps:
                through = sum(flow[t] for flow in imports) - sum(flow[t] for flow in exports)
                self.milp.addConstrs(through <= limit_kw, through >= -limit_kw)
        if shared:
            imported, exported = ([sum(flow[t] for flow in flows) for t in self.steps] for flows in (imports, exports))
            for t in self.steps:
                self.either(imported[t], exported[t], BIG_KW * len(imports))
            self.bill(shared, imported, exported)
        if design == "p2p_storage":
            for t, (charge, discharge) in enumerate(self.battery(community.spec.shared_storage)):
                bought, sold = self.number(BIG_KW), self.number(BIG_KW)
                self.milp.addConstr(bought - sold == charge - discharge)
                self.either(bought, sold, BIG_KW)
                pool[t].append((1 - market.loss) * sold - bought)
        for terms in pool:
            self.milp.addConstr(sum(terms) == 0)

    def solve(self):
        self.milp.minimize(self.milp.qsum(self.costs))
        if self.milp.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        assert self.milp.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.milp.getObjectiveValue() + self.fixed

    def number(self, most, least=0.0):
        return self.milp.addVariable(lb=float(least), ub=float(most))

    def series(self, most):
        return [self.number(most) for _ in self.steps]

    def either(self, first, second, most):
        choice = self.milp.addBinary() if self.either_or else self.number(1)
        self.milp.addConstrs(first <= most * choice, second <= most - most * choice)

    def bill(self, tariff, imported, exported):
        spec = tariff.spec
        for t in self.steps:
            price = tariff.import_price[t]
            if isinstance(spec.import_price, tuple):
                (price,) = (window.price for window in spec.import_price if covers(window, self.times[t]))
            self.costs.append(self.hours * float(price + tariff.network_fee[t]) * imported[t])
            self.costs.append(-self.hours * float(tariff.export_price[t]) * exported[t])
            if spec.export_limit_kw is not None:
                self.milp.addConstr(exported[t] <= spec.export_limit_kw)
        for month in {time.month for time in self.times}:
            drawn = [imported[t] for t in self.steps if self.times[t].month == month]
            peak = self.number(1e4)
            for t, time in enumerate(self.times):
                if time.month == month and (not spec.peak_window or covers(spec.peak_window, time)):
                    self.milp.addConstr(imported[t] <= peak)
            self.costs.append(tariff.peak_charge(month) * peak)
            self.fixed += spec.fixed_charge
            if spec.tiers:
                self.tiers(spec, self.hours * sum(drawn))

    def tiers(self, spec, total_kwh):
        edges = [0, *(tier.up_to_kwh or 2000 for tier in spec.tiers)]
        parts = [self.number(2000) for _ in spec.tiers]
        flags = [self.milp.addBinary() for _ in spec.tiers]
        self.milp.addConstr(sum(parts) == total_kwh)
        for j, tier in enumerate(spec.tiers):
            self.costs.append(tier.price * parts[j])
            if spec.tier_mode == "whole":
                self.milp.addConstrs(parts[j] >= edges[j] * flags[j], parts[j] <= edges[j + 1] * flags[j])
            else:
                self.milp.addConstr(parts[j] <= (edges[j + 1] - edges[j]) * flags[j])
                if j:
                    self.milp.addConstr(parts[j - 1] >= (edges[j] - edges[j - 1]) * flags[j])
        if spec.tier_mode == "whole":
            self.milp.addConstr(sum(flags) == 1)

    def store(self, level, power_kw, into, out_of, least_kwh, most_kwh):
        charge, discharge, after = self.number(power_kw), self.number(power_kw), self.number(most_kwh, least_kwh)
        self.either(charge, discharge, power_kw)
        self.milp.addConstr(after == self.hours * into * charge - self.hours / out_of * discharge + level)
        return charge, discharge, after

    def battery(self, battery):
        level, net = battery.initial_kwh, []
        for t in self.steps:
            reached_kwh = battery.initial_kwh + (t + 1) * self.hours * battery.power_kw * battery.charge_efficiency
            limits = (min(battery.capacity_kwh * battery.min_soc, reached_kwh), battery.capacity_kwh * battery.max_soc)
            charge, discharge, level = self.store(
                level, battery.power_kw, battery.charge_efficiency, battery.discharge_efficiency, *limits
            )
            self.costs.append(self.hours * battery.wear_cost * discharge)
            net.append((charge, discharge))
        self.milp.addConstr(level >= battery.initial_kwh)
        return net

    def within(self, start, end, weekdays_only):
        """The intervals of each day's window."""
        for day in sorted({time.date() - timedelta(days=back) for time in self.times for back in (0, 1)}):
            opens = datetime.combine(day, start)
            closes = datetime.combine(day + timedelta(days=end <= start), end)
            if not weekdays_only or day.weekday() < 5:
                yield [t for t in self.steps if opens <= self.times[t] < closes]

    def fleet(self, fleet):
        """Stays must lie within the data."""
        size_kwh, power_kw = fleet.vehicles * fleet.capacity_kwh, fleet.vehicles * fleet.charger_kw
        charged, discharged = [0.0] * len(self.times), [0.0] * len(self.times)
        for stay in filter(None, self.within(fleet.arrive, fleet.leave, fleet.weekdays_only)):
            level = reached_kwh = size_kwh * fleet.arrival_soc
            for t in stay:
                reached_kwh += self.hours * power_kw * fleet.efficiency
                limits = (min(size_kwh * fleet.min_soc, reached_kwh), size_kwh * fleet.max_soc)
                charged[t], discharged[t], level = self.store(
                    level, power_kw, fleet.efficiency, fleet.efficiency, *limits
                )
                self.costs.append(self.hours * fleet.wear_cost * discharged[t])
                if not fleet.discharge:
                    self.milp.addConstr(discharged[t] <= 0)
                if fleet.min_charge_kw:
                    on = self.milp.addBinary()
                    self.milp.addConstrs(charged[t] >= fleet.min_charge_kw * on, charged[t] <= power_kw * on)
            self.milp.addConstr(level >= size_kwh * fleet.departure_soc)
        return charged, discharged

    def heat(self, heat):
        def value(series, t):
            return float(self.columns[series][t] if isinstance(series, str) else series)

        level, drawn = 0.0, self.series(heat.power_kw)
        for t in self.steps:
            supply_c = heat.supply_temperature_c
            cop = value(heat.cop or 0, t) or 0.4 * (supply_c + 273.15) / (
                supply_c - value(heat.outdoor_temperature_c, t)
            )
            left, level = level * (1 - heat.loss_per_hour) ** self.hours, self.number(heat.store_kwh)
            self.milp.addConstr(level == self.hours * (cop * drawn[t] - value(heat.demand, t)) + left)
        return drawn

    def shift(self, shift, load_kw):
        owed, net = 0.0, []
        for t in self.steps:
            allowed = shift.start is None or any(t in w for w in self.within(shift.start, shift.end, False))
            put_off, caught_up = (
                self.number(min(shift.power_kw, load_kw[t]) * allowed),
                self.number(shift.power_kw * allowed),
            )
            owed = self.hours * (put_off - caught_up) + owed
            self.milp.addConstrs(
                owed >= -shift.hours * shift.power_kw * shift.earlier, owed <= shift.hours * shift.power_kw
            )
            self.costs.append(self.hours * shift.cost * put_off)
            net.append(caught_up - put_off)
        self.milp.addConstr(owed == 0)
        return net

    def generator(self, unit):
        ramp_kw = self.hours * (unit.ramp_kw_per_hour or 1000)
        extra_kw = max(unit.min_kw - ramp_kw, 0)
        was_on, was_kw, net = self.number(0), self.number(0), []
        for _ in self.steps:
            on, start, output = self.milp.addBinary(), self.number(1), self.number(unit.max_kw)
            self.milp.addConstrs(output >= unit.min_kw * on, output <= unit.max_kw * on, start >= on - was_on)
            self.milp.addConstr(output - was_kw + extra_kw * was_on <= ramp_kw + extra_kw)
            self.milp.addConstr(was_kw - output + extra_kw * on <= ramp_kw + extra_kw)
            self.costs += [self.hours * (unit.fuel_cost * output + unit.running_cost * on), unit.startup_cost * start]
            was_on, was_kw = on, output
            net.append(-1.0 * output)
        return net
