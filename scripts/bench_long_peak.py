"""The day under peak charges as a plain MILP, which shares no model with Peerwatt and proves a lower bound."""

from pathlib import Path

import highspy

from peerwatt import load_community

_TIME_LIMIT_S = 600.0
_GAP_SHARE = 2e-4


def least_cost(file: Path, known_cost: float) -> float:
    """A lower bound on the cost with trading. `known_cost` is that of some plan, and so bounds the peaks."""
    community, milp = load_community(file), highspy.Highs()
    milp.silent()
    hours, steps = community.timeline.step_hours, range(community.timeline.count)
    costs, pool, peaks, directions = [], [[] for _ in steps], [], []
    for member in community.members:
        battery, tariff = member.spec.battery, member.tariff
        assert battery
        peak_kw, stored_kwh = milp.addVariable(), battery.initial_kwh
        peaks.append(peak_kw)
        costs.append(tariff.spec.peak_charge[0] * peak_kw)
        for step in steps:
            load_kw, generation_kw = float(member.load_kw[step]), float(member.generation_kw[step])
            imported, bought, exported, sold = (milp.addVariable() for _ in range(4))
            charge, discharge, curtail = (milp.addVariable(ub=kw) for kw in (*[battery.power_kw] * 2, generation_kw))
            takes = milp.addVariable(ub=1)
            directions.append((takes, imported, peak_kw))
            milp.addConstr(
                imported + bought - exported - sold == load_kw - generation_kw + curtail + charge - discharge
            )
            milp.addConstr(imported + bought <= (load_kw + battery.power_kw) * takes)
            milp.addConstr(exported + sold <= max(generation_kw + battery.power_kw - load_kw, 0) * (1 - takes))
            milp.addConstr(imported <= peak_kw)
            # Charging and discharging at once is left open: it only wastes, and can only lower the bound.
            gain_kwh = hours * (battery.charge_efficiency * charge - discharge * (1 / battery.discharge_efficiency))
            level = milp.addVariable(battery.min_soc * battery.capacity_kwh, battery.capacity_kwh)
            milp.addConstr(level == stored_kwh + gain_kwh)
            stored_kwh = level
            pool[step].append(sold - bought)
            import_price = float(tariff.import_price[step] + tariff.network_fee[step])
            costs.append(hours * (import_price * imported - float(tariff.export_price[step]) * exported))
        milp.addConstr(stored_kwh >= battery.initial_kwh)
    for flows in pool:
        milp.addConstr(milp.qsum(flows) == 0)

    # No optimum costs more than the known plan. That limits each peak, and so what a meter imports when it takes.
    milp.addConstr((cost := milp.qsum(costs)) <= known_cost + 1e-4)
    highest_kw = {}
    for peak_kw in peaks:
        milp.maximize(peak_kw)
        highest_kw[peak_kw.index] = milp.val(peak_kw)
    for takes, imported, peak_kw in directions:
        milp.addConstr(imported <= highest_kw[peak_kw.index] * takes)
        milp.setInteger(takes)
    milp.setOptionValue("time_limit", _TIME_LIMIT_S)
    milp.setOptionValue("mip_rel_gap", _GAP_SHARE)
    milp.minimize(cost)
    return float(milp.getInfo().mip_dual_bound)
