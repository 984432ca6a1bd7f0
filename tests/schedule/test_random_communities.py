"""Seeded properties of small communities with any asset and tariff, negative prices among them."""

from itertools import combinations

import numpy as np
import pytest

from peerwatt.errors import InfeasibleError
from peerwatt.schedule import schedule, schedule_designs
from peerwatt.schedule.grid_costs import plan_costs, total_cost
from peerwatt.schedule.planner import plan_designs
from tests.helpers import make_community
from tests.schedule.helpers import (
    assert_possible,
    close,
    designs_of,
    random_recipe,
    restricted_recipe,
)
from tests.schedule.reference import optimum


def seeds(quick, more, *others):
    return [pytest.param(seed, *others, marks=[pytest.mark.full] * (seed >= quick)) for seed in range(quick + more)]


@pytest.mark.parametrize(("seed", "recipe"), seeds(12, 113, random_recipe) + seeds(4, 36, restricted_recipe))
def test_a_plan_is_possible_and_costs_what_a_plain_milp_finds(seed, recipe):
    members, columns, keys = recipe(seed)
    community = make_community(members, columns, **keys)
    for design in designs_of(community):
        best = optimum(community, design)
        if best is None:
            with pytest.raises(InfeasibleError, match=r"member 'm\d'.* at 2024-0.*_kw = "):
                schedule(community, design)
            continue
        plan = schedule(community, design, duals=True)
        assert_possible(community, plan)
        assert total_cost(community, plan) == pytest.approx(best, abs=1e-3)
        assert plan.gap < 0.02
        assert not plan.warnings
        assert np.isfinite(plan.balance_value).all()


@pytest.mark.parametrize("seed", seeds(3, 12))
def test_within_a_transformer_a_plan_costs_what_a_plain_milp_finds_or_says_what_gives_way(seed):
    members, columns, keys = restricted_recipe(seed, size=3, linear=True)
    # With one outlet for all, sharing curtailment fairly costs nothing.
    keys["tariffs"]["one"].pop("export_limit_kw", None)
    members = [{key: value for key, value in member.items() if key != "feed_in_limit_kw"} for member in members]
    columns |= {name: [2 * kw for kw in values] for name, values in columns.items() if name.startswith("sun")}
    community = make_community(members, columns, **keys, network={"transformer_kw": 9})
    for design, plan in plan_designs(community).items():
        assert_possible(community, plan)
        if (best := optimum(community, design)) is None:
            assert plan.warnings
            continue
        assert not plan.warnings
        assert abs((plan.import_kw - plan.export_kw).sum(axis=0)).max() <= 9 + 1e-4
        assert total_cost(community, plan) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", seeds(10, 30))
def test_names_and_order_change_nothing(seed):
    members, columns, keys = random_recipe(seed)
    community = make_community(members, columns, **keys)
    renamed = make_community([m | {"id": f"n{9 - row}"} for row, m in enumerate(members)][::-1], columns, **keys)
    design = designs_of(community)[-1]
    try:
        plan = schedule(community, design, duals=True)
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            schedule(renamed, design)
        return
    other = schedule(renamed, design, duals=True)
    rows = [*range(len(members))[::-1], *range(len(members), len(plan.parties))]
    for name, values in (plan.arrays | plan.duals).items():
        assert np.array_equal(getattr(other, name), values[rows] if values.ndim == 2 else values), name


@pytest.mark.parametrize("seed", seeds(10, 40))
def test_at_marginal_prices_no_group_of_a_linear_community_gains_by_leaving(seed):
    members, columns, keys = random_recipe(seed, size=3, linear=True)
    # Without resale, taking or giving is a whole-number decision once peaks or tiers set members' prices apart.
    if {"peak_charge", "tiers", "export_limit_kw"} & set(keys["tariffs"]["one"]):
        keys["market"] |= {"resale": True}
    members = [member | {"connection_kw": 30} for member in members]
    community = make_community(members, columns, **keys)
    plan = schedule(community, "p2p", duals=True)
    paid = (plan.buy_kw - (1 - community.market.loss) * plan.sell_kw) @ plan.pool_value
    cost = sum(plan_costs(community, plan).values()) + paid
    close(paid.sum(), 0)
    for rows in [*combinations(range(3), 1), *combinations(range(3), 2)]:
        group = make_community([members[row] for row in rows], columns, **keys)
        assert cost[list(rows)].sum() <= total_cost(group, schedule(group, "p2p")) + 1e-4


@pytest.mark.parametrize(("seed", "recipe"), seeds(4, 20, random_recipe) + seeds(1, 5, restricted_recipe))
def test_planning_day_by_day_is_possible_and_never_beats_foresight(seed, recipe):
    members, columns, keys = recipe(seed, count=60, size=2, linear=True)
    community = make_community([member | {"connection_kw": 12} for member in members], columns, **keys)
    foreseen, rolled = (schedule_designs(community, ["alone", "p2p"], rolling=rolling) for rolling in (False, True))
    for design, plan in rolled.items():
        assert_possible(community, plan)
        assert not plan.warnings
        assert total_cost(community, plan) >= total_cost(community, foreseen[design]) - foreseen[design].gap - 1e-3
