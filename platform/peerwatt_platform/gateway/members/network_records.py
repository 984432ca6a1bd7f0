"""The network's file and the network operator's limits, as they are stored."""

from dataclasses import replace
from datetime import date
from functools import lru_cache

from sqlalchemy import Connection

from peerwatt.community.model import Community
from peerwatt.community.network_file import on_network
from peerwatt.community.power_network import PowerNetwork
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt.timeline import Timeline
from peerwatt_platform.gateway.models.network import PowerLimit
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

_parsed = lru_cache(maxsize=1)(PowerNetwork.model_validate_json)


def stored_network(connection: Connection) -> tuple[str, PowerNetwork] | None:
    """Return the network with the name of its file, if one is stored."""
    found = get_meta(connection, "power_network")
    return (found["file"], _parsed(found["network"])) if found else None


def put_network(connection: Connection, file: str, network: PowerNetwork) -> None:
    """Store the power network, and the name of the file that it came from."""
    put_meta(connection, "power_network", {"file": file, "network": network.model_dump_json()})


def stored_limits(connection: Connection) -> dict[str, PowerLimit]:
    """Return the limits on power, by id."""
    found = get_meta(connection, "power_limits") or {}
    return {name: PowerLimit.model_validate(keys) for name, keys in found.items()}


def put_limits(connection: Connection, limits: dict[str, PowerLimit]) -> None:
    """Replace all limits on power."""
    put_meta(connection, "power_limits", {name: limit.model_dump(mode="json") for name, limit in limits.items()})


def touches(limit: PowerLimit, timeline: Timeline) -> bool:
    """Say whether a limit overlaps a timeline."""
    return limit.start.timestamp() < timeline.end_s and limit.end.timestamp() > timeline.start_s


def days_to_renew(connection: Connection) -> dict[date, int]:
    """Return the planned days whose limits have changed since, each with how often they have."""
    return {date.fromisoformat(day): count for day, count in (get_meta(connection, "days_to_renew") or {}).items()}


def put_days_to_renew(connection: Connection, days: dict[date, int]) -> None:
    """Replace what `days_to_renew` returns."""
    put_meta(connection, "days_to_renew", {str(day): count for day, count in days.items()})


def with_network(connection: Connection, community: Community) -> Community:
    """Return the community under the network operator's limits, and on its network if its rules name one."""
    keys, timeline = community.spec.network, community.timeline
    if touching := [limit for limit in stored_limits(connection).values() if touches(limit, timeline)]:
        keys = keys.model_copy(update={"limits": (*keys.limits, *touching)})
        community = replace(community, spec=community.spec.model_copy(update={"network": keys}))
    if keys.grid is None:
        return community
    if (stored := stored_network(connection)) is None:
        raise InputError(at_key("network.grid", message("terms.no_network")))
    return on_network(community, stored[1])
