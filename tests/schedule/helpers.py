"""Random communities, and the checks that every plan must pass."""

import random

import numpy as np

from tests.helpers import make_community

NOISE = 1e-5


def random_recipe(seed, *, count=8, size=None, linear=False):
    """The arguments of `make_community`: any asset and tariff, over a night that ends a month.

    A `linear` community has one tariff's prices, none negative, and no whole-number decisions.
    """
    pick = random.Random(seed)

    def series(low, high):
        return [round(pick.uniform(low, high), 3) for _ in range(count)]

    def sometimes(chance, **keys):
        return keys if pick.random() < chance else {}

    def tariff():
        keys = pick.choice([{"import_price": "spot", "network_fee": 0.1}, {"import_price": 0.3}])
        if pick.random() < 0.25:
            prices = [0.2, 0.3, 0.45] if linear or pick.random() < 0.6 else [0.45, 0.3, 0.2]
            tiers = [
                {"up_to_kwh": 4.1, "price": prices[0]},
                {"up_to_kwh": 9.3, "price": prices[1]},
                {"price": prices[2]},
            ]
            keys = {"tiers": tiers, "tier_mode": "block" if linear else pick.choice(["block", "whole"])}
        export_price = 0.05 if linear else pick.choice(["spot", 0.05, 0, 0.35])
        keys |= sometimes(0.3, peak_charge=pick.choice([0.2, 2])) | sometimes(0.2, fixed_charge=1)
        return keys | {"export_price": export_price} | sometimes(0.3, export_limit_kw=pick.choice([0, 1.5]))

    def battery():
        keys = {"capacity_kwh": pick.choice([2, 8]), "power_kw": pick.choice([1, 4]), "min_soc": 0.1}
        keys |= sometimes(0.3, initial_soc=0.6) | sometimes(0.3, wear_cost=0.02)
        return keys | sometimes(0.2, charge_efficiency=1, discharge_efficiency=1)

    columns = {"spot": series(0 if linear or pick.random() < 0.4 else -0.3, 0.4)}
    market = sometimes(0.4, loss=0.08) | sometimes(0.4, local_fee=0.03) | sometimes(0.3, resale=True)
    market |= {} if linear else sometimes(0.2, shared_meter="one")
    members = []
    for number in range(size or pick.randint(2, 4)):
        columns |= {f"load{number}": series(0, 4), f"sun{number}": [max(kw, 0) for kw in series(-3, 7)]}
        member = {
            "id": f"m{number}",
            "tariff": "one" if linear else pick.choice(["one", "two"]),
            "load": f"load{number}",
        }
        member |= sometimes(0.6, generation=f"sun{number}") | ({} if linear else sometimes(0.15, curtail=False))
        member |= sometimes(1 if market.get("resale") else 0.4, connection_kw=pick.choice([3.8, 6, 12]) + linear)
        member |= sometimes(0.4, battery=battery())
        fleet = {"vehicles": 2, "capacity_kwh": 5, "charger_kw": 1.5, "arrive": "22:00", "leave": "02:00"}
        member |= sometimes(0.2, ev_fleet=fleet | {"arrival_soc": 0.4, "departure_soc": 0.7, "min_soc": 0.2})
        shift = {"power_kw": 1.5, "hours": 2, "cost": pick.choice([0, 0.03])}
        member |= sometimes(0.25, load_shift=shift | sometimes(0.5, start="22:00", end="03:00"))
        unit = {"max_kw": 4, "fuel_cost": pick.choice([0.15, 0.28])}
        unit |= {} if linear else sometimes(0.7, min_kw=2, running_cost=0.05, startup_cost=0.2)
        unit |= sometimes(0.5, ramp_kw_per_hour=pick.choice([1, 3]))
        members.append(member | sometimes(0.25, generators=[unit] * pick.choice([1, 1, 2])))
    keys = {"tariffs": {"one": tariff(), "two": tariff()}, "market": market, "start": "2024-01-31T20:00"}
    return members, columns, keys | ({} if linear else sometimes(0.4, shared_storage=battery()))


def restricted_recipe(seed, **options):
    """Likewise, with the limits of real equipment: inverters, plain chargers, heating, and seasonal tariffs."""
    members, columns, keys = random_recipe(seed, **options)
    pick, count = random.Random(-seed), len(columns["spot"])

    def sometimes(chance, **keys):
        return keys if pick.random() < chance else {}

    columns["warmth"], columns["outdoors"] = (
        [round(pick.uniform(*ends), 2) for _ in range(count)] for ends in ((0, 3), (-10, 12))
    )
    columns["cop"] = [3 + celsius / 10 for celsius in columns["outdoors"]]
    for member in members:
        member |= sometimes(0.3, feed_in_limit_kw=pick.choice([0, 2]))
        if battery := member.get("battery"):
            battery |= sometimes(0.5, inverter_kw=3) | sometimes(0.4, grid_export=False)
            battery |= sometimes(0.4, grid_charging=False) or sometimes(0.4, min_soc=0.3, initial_soc=0.1)
        if pick.random() < 0.4:
            car = {"vehicles": 1, "capacity_kwh": 10, "charger_kw": 3, "arrive": "22:00", "leave": "02:00"}
            car |= {"arrival_soc": pick.choice([0.1, 0.4]), "departure_soc": 0.6, "min_soc": 0.2}
            car |= sometimes(0.5, discharge=False) | sometimes(0.5, wear_cost=0.04)
            member["ev_fleet"] = car | sometimes(0.6, min_charge_kw=pick.choice([1.4, 2.6]))
        if shift := member.get("load_shift"):
            shift |= sometimes(0.7, earlier=True)
        cop = pick.choice(
            [{"cop": 2}, {"cop": "cop"}, {"outdoor_temperature_c": "outdoors", "supply_temperature_c": 40}]
        )
        heat = {"demand": pick.choice(["warmth", 1]), "power_kw": 2} | cop | sometimes(0.8, store_kwh=5)
        member |= sometimes(0.35, heat=heat | sometimes(0.5, loss_per_hour=0.05))
        if "connection_kw" in member:
            member["connection_kw"] += 8
    for tariff in keys["tariffs"].values():
        window = pick.choice([{"start": "22:00", "end": "02:00"}, {"days": "thu"}, {"start": "21:00", "months": [1]}])
        tariff |= sometimes(0.5, peak_charge=0.5, peak_window=window)
        if tariff.get("import_price") == 0.3:
            winter = [
                {"months": "oct-jan", "end": "22:00", "price": 0.4},
                {"months": "oct-jan", "start": "22:00", "price": 0.1},
            ]
            days = [{"days": "mon-thu", "price": 0.35}, {"days": "fri-sun", "price": 0.2}]
            tariff["import_price"] = winter + [window | {"months": "feb-sep"} for window in days]
    return members, columns, keys


def random_community(seed, **options):
    members, columns, keys = random_recipe(seed, **options)
    return make_community(members, columns, **keys)


def designs_of(community):
    return ["alone", "p2p", "p2p_storage"][: 3 if community.spec.shared_storage else 2]


def close(found, expected):
    np.testing.assert_allclose(found, np.broadcast_to(expected, np.shape(found)), atol=NOISE)


def assert_possible(community, plan):
    """Energy balances, and every limit of a plan that starts with the run holds."""
    count, market, hours = len(community.members), community.market, community.timeline.step_hours
    flows = {name: values for name, values in plan.arrays.items() if name.endswith(("_kw", "_kwh"))}
    assert all((values >= 0).all() for values in flows.values())
    take_kw, give_kw = plan.import_kw + plan.buy_kw, plan.export_kw + plan.sell_kw
    opposites = [(plan.import_kw, plan.export_kw), (plan.buy_kw, plan.sell_kw), (plan.charge_kw, plan.discharge_kw)]
    opposites += [(plan.ev_charge_kw, plan.ev_discharge_kw), (plan.put_off_kw, plan.caught_up_kw)]
    for first, second in opposites + ([] if market.resale else [(take_kw, give_kw)]):
        assert not np.minimum(first, second).any()

    base_kw = np.zeros_like(take_kw)
    base_kw[:count] = community.load_kw - community.generation_kw
    drawn_kw = plan.curtail_kw + plan.charge_kw + plan.ev_charge_kw + plan.caught_up_kw + plan.heat_pump_kw
    fed_kw = plan.discharge_kw + plan.ev_discharge_kw + plan.put_off_kw + plan.generator_kw
    close(plan.net_kw, base_kw + drawn_kw - fed_kw)
    close((1 - market.loss) * plan.sell_kw.sum(axis=0), plan.buy_kw.sum(axis=0))
    assert not plan.import_kw[count:].any() and not plan.export_kw[count:].any()
    assert plan.design != "alone" or not plan.buy_kw.any()

    def at_most(values, limit):
        assert limit is None or (values <= limit + NOISE).all()

    shared = plan.design != "alone" and community.shared_meter
    if shared:
        at_most(np.minimum(plan.import_kw.sum(axis=0), plan.export_kw.sum(axis=0)), 0)
        at_most(plan.export_kw.sum(axis=0), shared.spec.export_limit_kw)
    for row, member in enumerate(community.members):
        spec = member.spec
        at_most(np.maximum(take_kw[row], give_kw[row]), spec.connection_kw)
        at_most(plan.export_kw[row], None if shared else member.tariff.spec.export_limit_kw)
        at_most(give_kw[row], spec.feed_in_limit_kw)
        inverter_kw = spec.battery.inverter_kw if spec.battery else None
        clipped_kw = (member.generation_kw - (inverter_kw or np.inf)).clip(0)
        at_most(plan.curtail_kw[row], member.generation_kw if spec.curtail else clipped_kw)
        made_kw = member.generation_kw - plan.curtail_kw[row]
        at_most(abs(made_kw + plan.discharge_kw[row] - plan.charge_kw[row]), inverter_kw)
        if spec.battery and not spec.battery.grid_charging:
            at_most(plan.charge_kw[row], made_kw)
        at_most(plan.heat_pump_kw[row], spec.heat.power_kw if spec.heat else 0)
        at_most(plan.heat_stored_kwh[row], spec.heat.store_kwh if spec.heat else 0)
        at_most(plan.generator_kw[row], sum(unit.max_kw for unit in spec.generators))
        shift, fleet = spec.load_shift, spec.ev_fleet
        at_most(plan.put_off_kw[row], np.minimum(member.load_kw, shift.power_kw if shift else 0))
        owed_kwh = hours * np.cumsum(plan.put_off_kw[row] - plan.caught_up_kw[row])
        at_most(-owed_kwh, shift.hours * shift.power_kw if shift and shift.earlier else 0)
        if fleet:
            at_most(-plan.ev_charge_kw[row][plan.ev_charge_kw[row] > NOISE], -fleet.min_charge_kw)
            assert fleet.discharge or not plan.ev_discharge_kw[row].any()
        at_most(owed_kwh, shift.hours * shift.power_kw if shift else 0)
        at_most(plan.ev_charge_kw[row] + plan.ev_discharge_kw[row], fleet.vehicles * fleet.charger_kw if fleet else 0)
        at_most(plan.ev_stored_kwh[row], fleet.vehicles * fleet.capacity_kwh * fleet.max_soc if fleet else 0)
    batteries = [member.spec.battery for member in community.members] + [community.spec.shared_storage]
    for row, battery in enumerate(batteries[: len(plan.parties)]):
        at_most(plan.charge_kw[row] + plan.discharge_kw[row], battery.power_kw if battery else 0)
        if battery:
            gain_kw = (
                battery.charge_efficiency * plan.charge_kw[row] - plan.discharge_kw[row] / battery.discharge_efficiency
            )
            close(plan.stored_kwh[row], battery.initial_kwh + hours * np.cumsum(gain_kw))
            at_most(plan.stored_kwh[row], battery.capacity_kwh * battery.max_soc)
            at_most(-plan.stored_kwh[row], -min(battery.capacity_kwh * battery.min_soc, battery.initial_kwh))
