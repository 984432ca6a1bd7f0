"""Make the library's `Community` for one day, from the master data and that day's series."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np
from sqlalchemy import Connection

from peerwatt.arrays import Floats
from peerwatt.community.assets import ASSETS, NO_ASSETS, SharedStorage
from peerwatt.community.build import build_community
from peerwatt.community.model import Community
from peerwatt.community.parse import parse_spec
from peerwatt.community.spec import CommunitySpec, TariffSpec
from peerwatt.errors import InputError
from peerwatt.messages import joined, key_name
from peerwatt.series.table import MeterSeries, SeriesTable
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.members.master_data import Keys, MasterData
from peerwatt_platform.gateway.members.network_records import with_network
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import MemberTerms, Rules
from peerwatt_platform.gateway.store.database import get_meta
from peerwatt_platform.labels import message

# Load and generation in kW, 2 × interval, by member.
Profiles = Mapping[str, Floats]
# Checking a thousand members takes a while, and a month's days mostly have the same terms.
_latest_spec: WeakKeyDictionary[MasterData, tuple[date, CommunitySpec]] = WeakKeyDictionary()


def _column(*parts: str) -> str:
    # No name that a user gives holds a line break, so these cannot clash with a price series.
    return "\n".join(parts)


def storm_series(rules: Rules) -> str | None:
    """Return the name of the reserve's storm warning, if that is a series."""
    name = rules.reserve.storm_warning if rules.reserve else None
    return name if isinstance(name, str) else None


def _series_names(
    rules: Iterable[Rules], tariffs: Iterable[TariffSpec], terms: Iterable[MemberTerms], *, in_use: bool
) -> list[str]:
    """Return the series that prices and shares name. With `in_use`, only those that one day's rules read."""
    named: list[object] = [s for t in tariffs for s in (t.import_price, t.network_fee, t.export_price)]
    fixed = static = not in_use
    terms = list(terms)
    for one in rules:
        fixed, static = fixed or one.market.pricing == "fixed", static or one.market.rule.member_key == "share"
        named += [one.market.grid_resale_price, fixed and one.market.buy_price, fixed and one.market.sell_price]
        named += [(not in_use or one.market.rule.zone_dispatch) and one.zone.carbon_intensity]
        named += [not in_use and storm_series(one)]
    named += [s for own in terms for s in (fixed and own.buy_price, fixed and own.sell_price, static and own.share)]
    named += () if in_use else asset_series(terms)
    return sorted({name for name in named if isinstance(name, str)})


def price_names(master_data: MasterData, day: date) -> list[str]:
    """Return the series that a day cannot do without."""
    terms = (master_data.terms(member, day) for member in master_data.members_on(day))
    return _series_names([master_data.rules(day)], master_data.tariffs_on(day).values(), terms, in_use=True)


def asset_series(terms: Iterable[MemberTerms]) -> set[str]:
    """Return the series that members' assets name, such as a demand for heat."""
    units = ((asset, keys) for own in terms for asset in ASSETS if asset.series for keys in asset.units(own.assets))
    return {name for asset, keys in units for name in asset.series_of(keys).values() if isinstance(name, str)}


def all_price_names(master_data: MasterData) -> list[str]:
    """Return every series that any rule, tariff or member names."""
    return _series_names(
        (rules for _, rules in master_data.dated_rules),
        (tariff for dated in master_data.dated_tariffs.values() for _, tariff in dated),
        (terms for dated in master_data.dated_terms.values() for _, terms in dated),
        in_use=False,
    )


def _member_keys(member: str, terms: MemberTerms) -> Keys:
    keys = keys_of(terms, exclude={"assets", "meter_directions", "appliance_shares"}) | keys_of(terms.assets)
    keys |= {"id": member, "load": _column(member, "load"), "generation": _column(member, "own")}
    if terms.appliance_shares:
        keys["appliances"] = {group: _column(member, "load", group) for group in terms.appliance_shares}
    return keys


def storage_on(master_data: MasterData, day: date) -> SharedStorage | None:
    """Return the day's shared battery, owned only by those who are on the day's roster."""
    storage = master_data.rules(day).shared_storage
    if not storage or not storage.owners:
        return storage
    spans = master_data.roster_spans
    owners = {owner: share for owner, share in storage.owners.items() if share and spans[owner].covers(day)}
    return storage.model_copy(update={"owners": owners or None})


def _day_keys(master_data: MasterData, day: date) -> Keys:
    storage, constants = storage_on(master_data, day), master_data.constants
    # Fees may name members who have left, and only billing reads them.
    return keys_of(master_data.rules(day), exclude={"fees"}) | {
        "name": constants.name,
        "currency": constants.currency,
        "timezone": constants.timezone,
        "shared_storage": storage and keys_of(storage),
        "tariffs": {name: keys_of(tariff) for name, tariff in master_data.tariffs_on(day).items()},
        "members": [_member_keys(member, master_data.terms(member, day)) for member in master_data.members_on(day)],
    }


def day_spec(master_data: MasterData, day: date) -> CommunitySpec:
    """Return the keys of a community file that would describe this day."""
    since, known = master_data.unchanged_since(day), _latest_spec.get(master_data)
    if known is None or known[0] != since:
        known = _latest_spec[master_data] = (
            since,
            parse_spec(_day_keys(master_data, day), message("terms.on_day", day=day)),
        )
    return known[1]


def _without_unknown_assets(spec: CommunitySpec, series: Mapping[str, Floats]) -> tuple[CommunitySpec, tuple[str, ...]]:
    """Leave out, with a note, each asset whose series is missing or impossible, so that the day goes on."""
    members, notes = list(spec.members), []
    for row, member in enumerate(spec.members):
        for asset, key, name in member.asset_series:
            if isinstance(name, str) and not (name in series and asset.series[key].allows(series[name])):
                members[row] = members[row].model_copy(update={asset.key: NO_ASSETS[asset.key]})
                notes.append(
                    message("terms.asset_left_out", member=member.id, name=name, key=key_name(f"{asset.key}.{key}"))
                )
    return spec.model_copy(update={"members": tuple(members)}) if notes else spec, tuple(notes)


def community_on(
    connection: Connection,
    master_data: MasterData,
    day: date,
    prices: Mapping[str, Floats],
    profiles: Profiles,
    meters: Mapping[str, MeterSeries] | None = None,
    timeline: Timeline | None = None,
) -> Community:
    """Build the community of a day's terms, over that day or over `timeline`.

    A series that is not given is zero: whoever bills by the result has checked that none is missing.
    """
    source, timeline = message("terms.on_day", day=day), timeline or master_data.calendar.timeline(day)
    spec, notes = _without_unknown_assets(day_spec(master_data, day), prices)
    nothing = np.zeros((2, timeline.count))
    columns = {name: prices.get(name, nothing[0]) for name in all_price_names(master_data)}
    for member in master_data.members_on(day):
        load_kw, generation_kw = profiles.get(member, nothing)
        columns |= {_column(member, "load"): load_kw, _column(member, "own"): generation_kw}
        for group, share in (master_data.terms(member, day).appliance_shares or {}).items():
            columns[_column(member, "load", group)] = share * load_kw
    community = build_community(spec, SeriesTable(timeline, columns, meters=dict(meters or {}), notes=notes), source)
    community = with_network(connection, community)
    if spec.market.distances is None:
        return community
    known = get_meta(connection, "distances") or {"members": []}
    index = {member: at for at, member in enumerate(known["members"])}
    if unplaced := [member for member in community.member_ids if member not in index]:
        raise InputError(joined([source, message("terms.no_distances", member=unplaced[0])], ": "))
    rows = [index[member] for member in community.member_ids]
    return replace(community, distances_m=np.array(known["metres"])[np.ix_(rows, rows)])
