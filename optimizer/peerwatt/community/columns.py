"""Series that the keys for appliances, zones and emissions refer to, and their checks."""

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.faults import check_faults
from peerwatt.community.indicator_keys import MAX_CO2_KG_PER_KWH
from peerwatt.community.model import Community
from peerwatt.community.outage_keys import OTHER
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key, joined, message, message_of

# Sub-meters and the main meter are rounded separately.
_METERING_SLACK_KW = 0.005


def series_values(community: Community, series: float | str) -> Floats:
    """Return a series key's value in each interval: the column that it names, or its constant."""
    return community.columns[series] if isinstance(series, str) else np.full(community.timeline.count, float(series))


def groups_in_use(community: Community) -> tuple[str, ...]:
    """Return the appliance groups that members name, and that of unnamed load, in the order of shedding."""
    named = {group for member in community.members for group in member.spec.appliances or ()}
    return tuple(group for group in community.spec.network.groups if group in named or group == OTHER)


def grid_co2(community: Community) -> Floats | None:
    """Return the grid's kg of CO2 per kWh in each interval. Raise `InputError` for a missing or absurd column."""
    if (co2 := community.spec.co2) is None:
        return None
    if not isinstance(co2.grid, str):
        return np.full(community.timeline.count, float(co2.grid))
    if co2.grid not in community.columns:
        raise InputError(f"{community.source}: co2.grid: no series file has a column '{co2.grid}'")
    factor = community.columns[co2.grid]
    for at in np.flatnonzero(~((factor >= 0) & (factor <= MAX_CO2_KG_PER_KWH)))[:1]:
        raise InputError(
            f"{community.source}: co2.grid: {factor[at]:g} in column '{co2.grid}' at {community.timeline.labels[at]} "
            f"is outside 0 to {MAX_CO2_KG_PER_KWH}; give kg per kWh, not grams"
        )
    return factor


def check_outage_keys(community: Community) -> None:
    """Refuse keys that do not fit the members or the data."""
    spec = community.spec
    try:
        check_faults(community)
        check_appliances(community)
        checked_series(community, spec.zone.carbon_intensity, "zone.carbon_intensity")
        if spec.reserve:
            checked_series(community, spec.reserve.storm_warning, "reserve.storm_warning")
            if not spec.shared_storage and not any(member.battery for member in spec.members):
                raise InputError(at_key("reserve", message("outage_keys.no_battery")))
        for member in spec.members:
            if member.outside and (member.battery or member.feeder):
                raise InputError(message("outage_keys.outside", member=member.id))
    except InputError as error:
        raise InputError(joined([community.source, message_of(error)], ": ")) from None


def check_appliances(community: Community) -> None:
    """Refuse unknown groups, appliances that exceed their member's load, and essential load shed too early."""
    groups = community.spec.network.groups
    for member in community.members:
        total_kw = np.zeros(community.timeline.count)
        for group, series in (member.spec.appliances or {}).items():
            place = f"member '{member.id}', appliances.{group}"
            if group not in groups:
                raise InputError(
                    at_key(place, message("outage_keys.no_group", name=group, hint=suggest(group, groups)))
                )
            total_kw += checked_series(community, series, place)
        over = total_kw > 1.001 * member.load_kw + _METERING_SLACK_KW
        if over.any():
            at = int(over.argmax())
            raise InputError(
                message(
                    "outage_keys.appliances",
                    member=member.id,
                    time=community.timeline.labels[at],
                    kw=total_kw[at],
                    load_kw=member.load_kw[at],
                )
            )
    _check_essential(community)


def checked_series(community: Community, series: float | str, place: str) -> Floats:
    """Return a series' values. Refuse a missing column or a negative value, naming the key `place`."""
    if isinstance(series, str) and series not in community.columns:
        raise InputError(
            at_key(place, message("community_keys.no_series", name=series, hint=suggest(series, community.columns)))
        )
    values = series_values(community, series)
    if (values < 0).any():
        at = int((values < 0).argmax())
        raise InputError(
            at_key(place, message("outage_keys.negative", value=values[at], time=community.timeline.labels[at]))
        )
    return values


def _check_essential(community: Community) -> None:
    reserve, known, used = community.spec.reserve, community.spec.network.groups, groups_in_use(community)
    essential = (reserve and reserve.essential) or ()
    for group in essential:
        if group not in known:
            raise InputError(
                at_key("reserve.essential", message("outage_keys.no_group", name=group, hint=suggest(group, known)))
            )
        if kept_longer := [g for g in used if known.index(g) > known.index(group) and g not in essential]:
            raise InputError(
                at_key("reserve.essential", message("outage_keys.shed_before", name=group, other=kept_longer[0]))
            )
