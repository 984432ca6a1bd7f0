"""Make the library's `Community` for one day, from the register and that day's series."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.errors import InputError
from peerwatt.series.table import MeterSeries, SeriesTable
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.members.register import Keys, Register
from peerwatt_platform.gateway.store.database import get_meta

# Load and generation in kW, 2 × interval, by member.
Profiles = Mapping[str, Floats]
_PRICE_KEYS = ("import_price", "network_fee", "export_price")


def _column(*parts: str) -> str:
    # No name that a user gives holds a line break, so these cannot clash with a price series.
    return "\n".join(parts)


def storm_series(rules: Keys) -> str | None:
    name = (rules["reserve"] or {}).get("storm_warning")
    return name if isinstance(name, str) else None


def price_names(register: Register, day: date) -> list[str]:
    """The series that a day cannot do without."""
    named = [tariff[key] for tariff in register.tariffs_on(day).values() for key in _PRICE_KEYS]
    if register.allocation(day) == "zone":
        named.append(register.rules(day)["zone"]["carbon_intensity"])
    return sorted({name for name in named if isinstance(name, str)})


def all_price_names(register: Register) -> list[str]:
    """Every series that any tariff or rule names."""
    named = []
    for (kind, _), dated in register.versions.items():
        for _, keys in dated if kind in ("tariff", "rules") else ():
            if kind == "tariff":
                named += [keys[key] for key in _PRICE_KEYS]
            else:
                named += [keys["zone"]["carbon_intensity"], storm_series(keys)]
    return sorted({name for name in named if isinstance(name, str)})


def _member_keys(member: str, terms: Keys) -> Keys:
    keys = {key: value for key, value in terms.items() if key not in ("assets", "meter_directions", "appliance_shares")}
    keys |= terms["assets"] | {"id": member, "load": _column(member, "load"), "generation": _column(member, "own")}
    if shares := terms["appliance_shares"]:
        keys["appliances"] = {group: _column(member, "load", group) for group in shares}
    return keys


def storage_on(register: Register, day: date) -> Keys | None:
    """The shared battery's keys. A share in it goes with membership."""
    storage = register.rules(day)["shared_storage"]
    if not storage or not storage["owners"]:
        return storage
    owners = {
        owner: share for owner, share in storage["owners"].items() if share and register.tenures[owner].covers(day)
    }
    return storage | {"owners": owners or None}


def day_keys(register: Register, day: date) -> Keys:
    """The community file that would describe this day."""
    members = register.members_on(day)
    keys = {key: register.constants[key] for key in ("name", "currency", "timezone")} | register.rules(day)
    return keys | {
        "shared_storage": storage_on(register, day),
        "tariffs": register.tariffs_on(day),
        "members": [_member_keys(member, register.terms(member, day)) for member in members],
    }


def community_on(
    connection: Connection,
    register: Register,
    day: date,
    prices: Mapping[str, Floats],
    profiles: Profiles,
    meters: Mapping[str, MeterSeries] | None = None,
    timeline: Timeline | None = None,
) -> Community:
    """The day's terms, over the day or over `timeline`.

    A series that is not given is zero: whoever bills by the result has checked that none is missing.
    """
    source, timeline = f"on {day}", timeline or register.calendar.timeline(day)
    spec = parse_spec(day_keys(register, day), source)
    nothing = np.zeros((2, timeline.count))
    columns = {name: prices.get(name, nothing[0]) for name in all_price_names(register)}
    for member in register.members_on(day):
        load_kw, generation_kw = profiles.get(member, nothing)
        columns |= {_column(member, "load"): load_kw, _column(member, "own"): generation_kw}
        for group, share in (register.terms(member, day)["appliance_shares"] or {}).items():
            columns[_column(member, "load", group)] = share * load_kw
    community = build_community(spec, SeriesTable(timeline, columns, meters=dict(meters or {})), source)
    if spec.market.distances is None:
        return community
    known = get_meta(connection, "distances") or {"members": []}
    index = {member: at for at, member in enumerate(known["members"])}
    if unplaced := [member for member in community.member_ids if member not in index]:
        raise InputError(
            f"{source}: market.distances has no row for member '{unplaced[0]}'; add the member to the community file "
            "and to that table, or give every member a position and drop market.distances"
        )
    rows = [index[member] for member in community.member_ids]
    return replace(community, distances_m=np.array(known["metres"])[np.ix_(rows, rows)])
