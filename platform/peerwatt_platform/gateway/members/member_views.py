"""The community and its members, as the API shows them."""

from datetime import date

from sqlalchemy import Connection, Row, func, select

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.members.register import BEGINNING, Keys, Register, changes_from, forecasts_from
from peerwatt_platform.gateway.models.terms import (
    CommunityView,
    DatedRules,
    DatedTariff,
    MemberSummary,
    MemberView,
    MeterConnection,
    NetworkView,
)
from peerwatt_platform.gateway.store import schema

_MEMBERS = select(schema.members, schema.balances.c.balance_micro).outerjoin(
    schema.balances, schema.balances.c.party == schema.members.c.id
)


def _shown(day: date) -> date | None:
    return None if day == BEGINNING else day


def key_message(register: Register, member: str) -> str:
    return f"This key speaks for {member} in the Peerwatt community {register.constants['id']}."


def community_view(connection: Connection, register: Register, now_s: int) -> CommunityView:
    today, first_day = register.calendar.day_at(now_s), register.settings.first_day
    day, unfrozen_from, history_from = max(today, first_day), changes_from(connection), None
    if unfrozen_from == BEGINNING:
        history_from = connection.scalar(
            select(func.min(schema.readings.c.day)).where(schema.readings.c.day < first_day)
        )
    return CommunityView(
        **{key: register.constants[key] for key in ("name", "currency", "timezone", "step_minutes", "challenge_hours")},
        **{key: register.rules(day)["market"][key] for key in ("allocation", "pricing")},
        now=register.calendar.local(now_s),
        today=today,
        first_day=first_day,
        history_from=history_from,
        # History is settled as soon as the first day is moved back, so its terms must be open to change before that.
        changes_from=history_from or max(unfrozen_from, first_day),
        forecasts_from=forecasts_from(connection, register, now_s),
        **register.settings.model_dump(
            include={"gate_closure", "automatic", "members_send_readings", "currency_decimals"}
        ),
        members=len(register.members_on(day)),
    )


def _summary(register: Register, row: Row, today: date, signed_in: set[str]) -> Keys:
    return {
        "id": row.id,
        "details": row.details,
        "first_day": _shown(row.first_day),
        "last_day": row.last_day,
        "tariff": register.terms(row.id, today).get("tariff"),
        "balance_micro": row.balance_micro or 0,
        "signed_in": row.id in signed_in,
        "key_address": row.key_address,
    }


def member_summaries(connection: Connection, register: Register, now_s: int) -> list[MemberSummary]:
    today, signed_in = register.calendar.day_at(now_s), access.signed_in(connection)
    rows = sorted(connection.execute(_MEMBERS), key=lambda row: row.id)
    return [MemberSummary.model_validate(_summary(register, row, today, signed_in)) for row in rows]


def member_view(connection: Connection, register: Register, member: str, now_s: int) -> MemberView:
    register.tenure(member)
    row = connection.execute(_MEMBERS.where(schema.members.c.id == member)).one()
    turns = sorted({day for kind in ("member", "assets") for day, _ in register.versions.get((kind, member), [])})
    history = [{"from_day": _shown(day), "terms": register.terms(member, day)} for day in turns]
    return MemberView.model_validate(
        _summary(register, row, register.calendar.day_at(now_s), access.signed_in(connection, member))
        | {"terms": history[-1]["terms"] if history else None, "history": history}
        | {"key_message": key_message(register, member)}
    )


def tariff_views(register: Register, member: str | None) -> list[DatedTariff]:
    """All, or those that a member is or was on."""
    own = {keys["tariff"] for _, keys in register.versions.get(("member", member or ""), [])}
    own |= {keys["market"]["shared_meter"] for _, keys in register.versions["rules", ""]}
    return [
        DatedTariff.model_validate({"name": name, "from_day": _shown(day), "tariff": keys})
        for (kind, name), dated in sorted(register.versions.items())
        if kind == "tariff" and (member is None or name in own)
        for day, keys in dated
    ]


def rules_views(register: Register) -> list[DatedRules]:
    return [
        DatedRules.model_validate({"from_day": _shown(day), "rules": keys})
        for day, keys in register.versions["rules", ""]
    ]


def network_view(connection: Connection, register: Register, now_s: int) -> NetworkView:
    today = register.calendar.day_at(now_s)
    connections = [
        MeterConnection(
            member=row.id,
            feeder=None if row.id == SHARED_STORAGE else register.terms(row.id, today)["feeder"],
            metering_points=row.details["metering_points"],
        )
        for row in sorted(connection.execute(select(*schema.members.c["id", "details"])), key=lambda row: row.id)
    ]
    owed = select(schema.balances.c.balance_micro).where(schema.balances.c.party == DNO)
    return NetworkView(connections=connections, dno_balance_micro=connection.scalar(owed) or 0)
