"""What keeps a community from being planned, and slips that only show beside other figures."""

import numpy as np

from peerwatt.community.build import agreed_prices
from peerwatt.community.model import Community
from peerwatt.community.spec import NO_TARIFF
from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined, message
from peerwatt.schedule.grid_costs import import_prices
from peerwatt.studies.investment import years_covered
from peerwatt.studies.planning.project import Project

# What a kWp, and a kWh of battery, may cost in kWh from the grid. That holds in any currency.
_COSTS_KWH = {"cost_per_kwp": (200, 100_000), "cost_per_kwh": (50, 30_000)}
_MOST_TIMES_THE_GRID = 10
_MOST_TIMES_THE_USE = 20


def checked_project(community: Community) -> Project:
    """Return the community's project, or raise `InputError` with the first fault."""
    investment = community.spec.investment
    project = Project.of(community, investment) if investment else None
    if project is None or not (project.kwp or project.battery_kwh):
        fault: str = at_key("investment.equipment", message("investment.nothing_to_size"))
    elif not (fault := _unfit(project) or _odd_prices(project)):
        return project
    raise InputError(joined([community.source, fault], ": "))


def _unfit(project: Project) -> str:
    community = project.community
    if years_covered(community.timeline) != 1:
        return message("investment.needs_a_year", days=len(community.timeline.days))
    if community.market.rule.from_network_operator:
        return at_key("market.allocation", message("investment.official"))
    for member in community.members:
        if member.spec.tariff == NO_TARIFF:
            return message("investment.needs_tariff", member=member.id)
        if member.metered_kw is not None:
            return message("investment.already_metered", member=member.id)
    return ""


def _odd_prices(project: Project) -> str:
    community = project.community
    grid = float(import_prices(community, community.load_kw * community.timeline.step_hours).mean())
    if grid <= 0:
        return ""
    for name, item in project.investment.equipment.items():
        for key, (least, most) in _COSTS_KWH.items():
            if (cost := getattr(item, key)) and not least <= cost / grid <= most:
                cause = message("investment.odd_cost", cost=cost, kwh=round(cost / grid))
                return at_key(f"investment.equipment.{name}.{key}", cause)
    prices = {f"tariffs.{name}.export_price": float(t.export_price.mean()) for name, t in community.tariffs.items()}
    prices |= {key: price for key, price in agreed_prices(community.spec).items() if isinstance(price, int | float)}
    for key, price in prices.items():
        if price > _MOST_TIMES_THE_GRID * grid:
            return at_key(key, message("investment.odd_price", price=price, times=_MOST_TIMES_THE_GRID, grid=grid))
    return ""


def cautions(project: Project) -> list[str]:
    """Return remarks on what is assumed, and on what may be a slip."""
    members = project.community.members
    found: list[str] = [
        message("investment.roof_exists", member=m.id) for m in members if m.spec.roofs and m.id not in project.solar_kw
    ]
    found += [
        message("investment.battery_life", years=item.life_years)
        if item.life_years and item.life_years < project.investment.years
        else message("investment.battery_lasts", years=project.investment.years)
        for item in project.investment.equipment.values()
        if item.cost_per_kwh is not None
    ]
    if growth := project.investment.price_growth:
        found.append(message("investment.prices_change", percent=round(100 * growth, 2)))
    if degradation := project.investment.degradation:
        found.append(message("investment.equipment_ages", percent=round(100 * degradation, 2)))
    solar, use = np.sum(list(project.solar_kw.values())), project.community.load_kw.sum()
    if solar > _MOST_TIMES_THE_USE * use > 0:
        found.append(message("investment.huge_roof", times=round(solar / use)))
    return list(dict.fromkeys(found))
