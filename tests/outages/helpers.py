"""Small streets for the tests of zones and faults, and an audit of what is physically possible."""

from datetime import datetime, timedelta

import numpy as np

from peerwatt.community.columns import check_outage_keys
from peerwatt.outages.outcome import through_faults
from peerwatt.schedule.planner import plan_for
from tests.helpers import make_community

BATTERY = {"capacity_kwh": 20, "power_kw": 3, "initial_soc": 0.8}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
DAY_AND_NIGHT = {
    "flat": {
        "import_price": [
            {"start": "22:00", "end": "07:00", "price": 0.02},
            {"start": "07:00", "end": "22:00", "price": 0.25},
        ],
        "export_price": 0.01,
    }
}
ZONE = {"allocation": "zone", "pricing": "discount", "discount": 0.02}
GROUPS = ("washing", "tv", "lights")
TOLERANCE = 2e-5


def street(members, hours=2, *, step_minutes=60, columns=None, **keys):
    """Members are given by id. The data start at 11:00 unless `start` says otherwise."""
    columns = columns or {"none": [0] * (60 * hours // step_minutes)}
    listed = [{"id": name} | member for name, member in members.items()]
    community = make_community(listed, columns, step_minutes=step_minutes, **keys)
    check_outage_keys(community)
    return community


def fault(kind="transformer", at="11:00", minutes=60, **keys):
    return {"kind": kind, "start": f"2024-06-03T{at}:00", "minutes": minutes} | keys


def play(community, **options):
    settled = "p2p_storage" if community.spec.shared_storage else "p2p"
    return through_faults(community, plan_for(community, "alone"), plan_for(community, settled), **options)


def lost_kwh(outcome, design="p2p"):
    """By member, for those who lost any."""
    members = outcome.result()[design]["members"]
    return {name: figures["energy_lost_kwh"] for name, figures in members.items() if figures["disturbed"]}


def random_street(seed, allocation, *, aligned=True, restricted=False):
    """A day with most assets and limits, and up to five faults of any kind. `restricted` adds real homes' limits."""
    random = np.random.default_rng(seed)
    sun = np.sin(np.linspace(-2, 4.5, 24)).clip(0)
    members, columns = {}, {}
    for number in range(random.integers(3, 8)):
        name, parts_kw = f"m{number}", random.uniform(0, 1, (4, 24)).round(3) * random.uniform(0.2, 1)
        member = members[name] = {"load": name, "feeder": f"f{number % 2}"}
        columns[name] = parts_kw.sum(axis=0)
        if random.random() < 0.6:
            member["appliances"] = {group: f"{name}_{group}" for group in GROUPS}
            columns |= dict(zip(member["appliances"].values(), parts_kw, strict=False))
        if random.random() < 0.4:
            member["generation"], columns[f"{name}_pv"] = f"{name}_pv", sun * random.uniform(1, 8)
        if random.random() < 0.3:
            member["connection_kw"] = columns[name].max() + random.uniform(0, 1)
        if number == 0 or random.random() < 0.4:
            member["battery"] = {
                "capacity_kwh": random.uniform(2, 25),
                "power_kw": random.uniform(1, 5),
                "min_soc": 0.1,
                "max_soc": 0.9,
                "initial_soc": random.uniform(0.1, 0.9),
            } | ({"inverter_kw": 4} if allocation == "zone" else {})
        elif number > 1 and random.random() < 0.3:
            member["outside"] = True
            del member["feeder"]
        elif random.random() < 0.3:
            member["generators"] = [{"max_kw": 2, "fuel_cost": 0.4, "min_kw": float(random.choice([0, 1]))}]
        elif random.random() < 0.3:
            member["load_shift"] = {"power_kw": 0.5}
        elif random.random() < 0.4 and "connection_kw" not in member:
            stay = {"arrive": "08:00", "leave": "18:00", "arrival_soc": 0.4, "departure_soc": 0.7}
            member["ev_fleet"] = {"vehicles": 1, "capacity_kwh": 30, "charger_kw": 3} | stay
        if restricted:
            _restrict(member, random)
    faults = []
    for number in range(random.integers(1, 6)):
        kind = str(random.choice(["battery", "communication", "feeder", "transformer", "transformer"]))
        whom = {"battery": {"members": "m0"}, "feeder": {"feeder": f"f{random.integers(2)}"}, "transformer": {}}
        first, minutes = (int(n) - aligned * int(n) % 60 for n in random.integers([0, 60], [1380, 500]))
        start = datetime(2024, 6, 3) + timedelta(minutes=first)
        struck = whom.get(kind, {"members": str(random.choice(list(members)))})
        faults.append({"id": f"fault-{number}", "kind": kind, "start": start, "minutes": minutes} | struck)
    market = {"allocation": allocation, "loss": float(random.choice([0, 0.1]))}
    keys = {"network": {"expected_fault_minutes": int(random.choice([0, 180]))}}
    if allocation == "zone":
        keys["network"]["transformer_kw"] = random.uniform(2, 20)
    if random.random() < 0.3:
        keys["shared_storage"] = {"capacity_kwh": 10, "power_kw": 4, "initial_soc": 0.5}
    if random.random() < 0.3:
        keys["reserve"] = {"hours": 2.5, "essential": ["lights"]}
    return street(
        members, columns=columns, start="2024-06-03T00:00", tariffs=DAY_AND_NIGHT, market=market, faults=faults, **keys
    )


def _restrict(member, random):
    def sometimes(**keys):
        return keys if random.random() < 0.5 else {}

    member |= {"generation": member.get("generation", 0)} | sometimes(feed_in_limit_kw=1.5)
    if "connection_kw" not in member:
        member |= sometimes(heat={"demand": 2, "power_kw": 2, "cop": 3, "store_kwh": 6})
    for key, more in {
        "battery": {"inverter_kw": 2} | sometimes(grid_charging=False) | sometimes(grid_export=False),
        "ev_fleet": {"discharge": False, "min_charge_kw": 1.4},
        "load_shift": {"earlier": True},
    }.items():
        member.get(key, {}).update(more)


def audit(community, plan, shed_kw=0, *, whole_intervals=True):
    """Check a plan against the community's physics, party by party, from the file's keys alone."""
    hours, count = community.timeline.step_hours, len(community.members)
    for name, values in plan.arrays.items():
        if name.endswith(("_kw", "_kwh")):
            assert values.min() >= -TOLERANCE, name
    taking, giving = plan.import_kw + plan.buy_kw, plan.export_kw + plan.sell_kw
    assert np.minimum(taking, giving).max() <= TOLERANCE
    assert np.minimum(plan.charge_kw, plan.discharge_kw).max() <= TOLERANCE
    assert abs((1 - community.market.loss) * plan.sell_kw.sum(axis=0) - plan.buy_kw.sum(axis=0)).max() <= TOLERANCE
    used = plan.curtail_kw + plan.charge_kw - plan.discharge_kw + plan.ev_charge_kw - plan.ev_discharge_kw
    used += plan.caught_up_kw - plan.put_off_kw - plan.generator_kw + plan.heat_pump_kw
    used[:count] += community.load_kw - shed_kw - community.generation_kw
    assert abs(used - plan.net_kw).max() <= TOLERANCE
    for row, member in enumerate(community.members):
        assert (plan.curtail_kw[row] <= member.generation_kw + TOLERANCE).all()
        assert abs(plan.net_kw[row]).max() <= (member.spec.connection_kw or np.inf) + TOLERANCE
        assert plan.generator_kw[row].max() <= sum(unit.max_kw for unit in member.spec.generators) + TOLERANCE
        if fleet := member.spec.ev_fleet:
            assert plan.ev_charge_kw[row].max() <= fleet.charger_kw + TOLERANCE
            assert plan.ev_stored_kwh[row].max() <= fleet.capacity_kwh + TOLERANCE
    batteries = [*(member.spec.battery for member in community.members), community.spec.shared_storage]
    for row, battery in enumerate(batteries[: len(plan.parties)]):
        charge_kw, discharge_kw, stored_kwh = plan.charge_kw[row], plan.discharge_kw[row], plan.stored_kwh[row]
        assert max(charge_kw.max(), discharge_kw.max()) <= (battery.power_kw if battery else 0) + TOLERANCE
        if battery is None:
            continue
        assert stored_kwh.min() >= battery.min_soc * battery.capacity_kwh - TOLERANCE
        assert stored_kwh.max() <= battery.max_soc * battery.capacity_kwh + TOLERANCE
        if battery.inverter_kw:
            assert (discharge_kw <= (battery.inverter_kw - community.generation_kw[row]).clip(0) + TOLERANCE).all()
        gain_kwh = hours * (charge_kw * battery.charge_efficiency - discharge_kw / battery.discharge_efficiency)
        made_kwh = np.diff(stored_kwh, prepend=battery.initial_kwh) - gain_kwh
        # Charging and discharging within one interval are shown net, which hides a loss but never a gain.
        assert made_kwh.max() <= TOLERANCE
        assert made_kwh.min() >= -TOLERANCE or not whole_intervals
    if whole_intervals and len(plan.parties) > count:
        assert max(plan.import_kw[-1].max(), plan.export_kw[-1].max()) <= TOLERANCE
