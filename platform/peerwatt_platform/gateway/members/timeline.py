"""Change some keys of dated terms, or withdraw a change.

Each version is stored whole. A later version keeps what it changed itself, and follows the one before it in the rest.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, delete, select

from peerwatt.community.parse import describe_errors
from peerwatt.errors import InputError
from peerwatt.messages import at_key, joined
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members import bounds, changes
from peerwatt_platform.gateway.members.confirmation import Confirmations
from peerwatt_platform.gateway.members.master_data import Keys, MasterData
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import Assets, MemberTerms, Rules, TariffChange
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_V = schema.versions.c
_MODELS: dict[str, type[BaseModel]] = {"member": MemberTerms, "assets": Assets, "tariff": TariffChange, "rules": Rules}


def _patched(keys: Any, patch: Any) -> Any:
    """Apply a JSON merge patch (RFC 7386). A null takes its key out, which brings the default back."""
    if not isinstance(patch, dict):
        return patch
    old = keys if isinstance(keys, dict) else {}
    kept = {key: value for key, value in old.items() if key not in patch}
    return kept | {key: _patched(old.get(key), value) for key, value in patch.items() if value is not None}


def _following(old: Any, new: Any, version: Any) -> Any:
    """Return a version that came after `old` as it is after `new`. What it changed itself stays."""
    if version == old:
        return new
    if not (isinstance(old, dict) and isinstance(new, dict) and isinstance(version, dict)):
        return version
    merged = {key: _following(old.get(key), new.get(key), version.get(key)) for key in version | new}
    return {key: value for key, value in merged.items() if value is not None}


def _checked(kind: str, keys: Keys) -> Keys:
    try:
        return keys_of(_MODELS[kind].model_validate(keys), exclude={"assets"})
    except ValidationError as error:
        raise InputError(joined(describe_errors(error, keys))) from None


def _stored(connection: Connection, kind: str, name: str) -> dict[date, Keys]:
    query = select(_V.from_day, _V.content).where(_V.kind == kind, _V.name == name).order_by(_V.from_day)
    return {day: _checked(kind, keys) for day, keys in connection.execute(query)}


def _drop(connection: Connection, kind: str, name: str, day: date) -> None:
    kinds = (kind, "confirmed") if kind == "assets" else (kind,)
    connection.execute(delete(schema.versions).where(_V.kind.in_(kinds), _V.name == name, _V.from_day == day))


def _amended(kind: str, stored: dict[date, Keys], day: date, patch: Keys | None) -> Iterator[tuple[date, Keys]]:
    """Yield the versions from `day` on, after a patch on that day. With None, that day's version is withdrawn."""
    earlier = [keys for since, keys in stored.items() if since <= day] or list(stored.values())[:1]
    old = earlier[-1]
    new = earlier[-2:][0] if patch is None else _checked(kind, _patched(old, patch))
    if patch is not None:
        yield day, new
    for since, version in stored.items():
        if since > day:
            try:
                old, new = version, _checked(kind, _following(old, new, version))
            except InputError as error:
                raise Conflict(message("terms.clashes_later", day=since, cause=error.args[0])) from None
            yield since, new


def _amend(connection: Connection, kind: str, name: str, day: date, patch: Keys | None) -> dict[date, Keys]:
    """Store a patch or a withdrawal, and return the versions from that day on. One that changes nothing is dropped."""
    stored = _stored(connection, kind, name)
    if patch is None and day not in stored:
        raise NotFound(message("terms.no_change", day=day))
    if patch is None and day == min(stored) and kind != "tariff":
        raise Conflict(message("terms.first_version"))
    versions = {since: keys for since, keys in stored.items() if since < day} | dict(_amended(kind, stored, day, patch))
    repeated = {since for (_, before), (since, keys) in pairwise(versions.items()) if keys == before}
    kept = {since: keys for since, keys in versions.items() if since >= day and since not in repeated}
    for since in stored.keys() - kept.keys():
        if since >= day:
            _drop(connection, kind, name, since)
    for since, keys in kept.items():
        changes.put_version(connection, kind, name, since, keys)
    return kept


def _difference(old: Any, new: Any) -> Any:
    """Return the merge patch that turns `old` into `new`."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return {key: _difference(old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)}


def follow_edit(
    connection: Connection, kind: str, name: str, day: date, today: date, old: Keys | None, new: Keys
) -> None:
    """Change the keys in which `new` differs from `old`, from a day on. A later change that holds by now gives way.

    Where that contradicts what was changed by other means, `new` holds whole.
    """
    if old is not None and (stored := _stored(connection, kind, name)):
        with suppress(InputError, Conflict):
            for since in (day, *(since for since in stored if day < since <= today)):
                _amend(connection, kind, name, since, _difference(old, new))
            return
    changes.put_version(connection, kind, name, day, new)


def amend_terms(
    connection: Connection, master_data: MasterData, member: str, day: date, patch: Keys | None
) -> MasterData:
    """Patch a member's terms from a day on, or with None withdraw that day's change."""
    if patch and "assets" in patch:
        raise InputError(at_key("assets", message("terms.assets_apart")))
    day = changes.terms_day(connection, master_data, member, day)
    _amend(connection, "member", member, day, patch)
    return changes.check_terms(connection, day)


def amend_assets(
    connection: Connection,
    master_data: MasterData,
    member: str,
    day: date,
    patch: Keys | None,
    now_s: float,
    *,
    by_member: bool,
) -> MasterData:
    """Patch a member's assets from a day on, or with None withdraw that day's change."""
    day = changes.assets_day(connection, master_data, member, day, now_s, withdrawing=patch is None)
    confirmations = Confirmations(connection, master_data)
    for since, keys in _amend(connection, "assets", member, day, patch).items():
        if by_member:
            bounds.require_assets(master_data, member, since, Assets.model_validate(keys))
        elif since == day or confirmations.holds(member, since):
            changes.put_version(connection, "confirmed", member, since, keys)
    return changes.check_terms(connection, day)


def _require_unused(master_data: MasterData, tariff: str, before: date) -> None:
    for member, dated in master_data.dated_terms.items():
        for since, terms in dated:
            if terms.tariff == tariff and since < before:
                raise Conflict(message("terms.tariff_in_use", member=member, day=since))


def amend_tariff(
    connection: Connection, master_data: MasterData, name: str, day: date, patch: Keys | None
) -> MasterData:
    """Patch a tariff from a day on, or with None withdraw that day's change. A tariff in use cannot go."""
    master_data.tariff(name, date.max)
    changes.require_unfrozen(connection, day)
    if patch is None and day == master_data.dated_tariffs[name].days[0]:
        _require_unused(master_data, name, [*master_data.dated_tariffs[name].days, date.max][1])
    _amend(connection, "tariff", name, day, patch)
    return changes.check_terms(connection, day)


def amend_rules(connection: Connection, master_data: MasterData, day: date, patch: Keys | None) -> MasterData:
    """Patch the rules from a day on, or with None withdraw that day's change."""
    changes.require_unfrozen(connection, day)
    for keys in _amend(connection, "rules", "", day, patch).values():
        changes.require_named_members(master_data, Rules.model_validate(keys))
    changes.follow_shared_storage(connection)
    return changes.check_terms(connection, day)
