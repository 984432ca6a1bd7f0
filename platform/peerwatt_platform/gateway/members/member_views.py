"""The community and its members, as the API shows them."""

from datetime import date

from sqlalchemy import Connection, Row, func, select

from peerwatt.community.allocations import ALLOCATIONS
from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt_platform.gateway.members import access
from peerwatt_platform.gateway.members.key_recoveries import pending_keys
from peerwatt_platform.gateway.members.master_data import (
    BEGINNING,
    ONE_DAY,
    Keys,
    MasterData,
    changes_from,
    forecasts_from,
)
from peerwatt_platform.gateway.members.membership import taken_part
from peerwatt_platform.gateway.members.questions import fleet_doubts
from peerwatt_platform.gateway.models.terms import (
    CommunityView,
    DatedRules,
    DatedTariff,
    DatedTerms,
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


def key_message(master_data: MasterData, member: str) -> str:
    """Return the text that a member signs to prove that a key is its own."""
    return f"This key speaks for {member} in the Peerwatt community {master_data.constants.id}."


def community_view(connection: Connection, master_data: MasterData, now_s: int) -> CommunityView:
    """Describe the community as it stands today."""
    today, first_day = master_data.calendar.day_at(now_s), master_data.settings.first_day
    day, unfrozen_from, history_from = max(today, first_day), changes_from(connection), None
    if unfrozen_from == BEGINNING:
        history_from = connection.scalar(
            select(func.min(schema.readings.c.day)).where(schema.readings.c.day < first_day)
        )
    constants, market = master_data.constants, master_data.rules(day).market
    return CommunityView(
        name=constants.name,
        currency=constants.currency,
        timezone=constants.timezone,
        step_minutes=constants.step_minutes,
        challenge_hours=constants.challenge_hours,
        allocation=market.allocation,
        allocation_keys={name: rule.member_key for name, rule in ALLOCATIONS.items() if rule.member_key},
        needs_plan=master_data.needs_plan(max(today + ONE_DAY, first_day)),
        pricing=market.pricing,
        now=master_data.calendar.local(now_s),
        today=today,
        first_day=first_day,
        history_from=history_from,
        # History is settled as soon as the first day is moved back, so its terms must be open to change before that.
        changes_from=history_from or max(unfrozen_from, first_day),
        forecasts_from=forecasts_from(connection, master_data, now_s),
        **master_data.settings.model_dump(
            include={"gate_closure", "automatic", "members_send_readings", "currency_decimals"}
        ),
        members=len(master_data.members_on(day)),
    )


def _summary(master_data: MasterData, row: Row, today: date, signed_in: set[str]) -> Keys:
    return {
        "id": row.id,
        "details": row.details,
        "first_day": _shown(row.first_day),
        "last_day": row.last_day,
        "tariff": None if row.id == SHARED_STORAGE else master_data.terms(row.id, today).tariff,
        "balance_micro": row.balance_micro or 0,
        "signed_in": row.id in signed_in,
        "key_address": row.key_address,
    }


def member_summaries(connection: Connection, master_data: MasterData, now_s: int) -> list[MemberSummary]:
    """List the members by id."""
    today, signed_in = master_data.calendar.day_at(now_s), access.signed_in(connection)
    rows = sorted(connection.execute(_MEMBERS), key=lambda row: row.id)
    return [MemberSummary.model_validate(_summary(master_data, row, today, signed_in)) for row in rows]


def member_view(connection: Connection, master_data: MasterData, member: str, now_s: int) -> MemberView:
    """Describe a member with the history of its terms, or refuse an unknown one."""
    master_data.tenure(member)
    row = connection.execute(_MEMBERS.where(schema.members.c.id == member)).one()
    history = [
        DatedTerms(from_day=_shown(day), terms=terms, notes=list(fleet_doubts(terms)))
        for day, terms in master_data.dated_terms.get(member, ())
    ]
    pending = pending_keys(connection).get(member)
    recovery = pending and {"address": pending.address, "due": master_data.calendar.local(pending.due_s)}
    return MemberView.model_validate(
        _summary(master_data, row, master_data.calendar.day_at(now_s), access.signed_in(connection, member))
        | {"terms": history[-1].terms if history else None, "history": history}
        | {"key_recovery": recovery}
        | {
            "key_message": key_message(master_data, member),
            "has_taken_part": member in taken_part(connection, master_data),
        }
    )


def tariff_views(master_data: MasterData, member: str | None) -> list[DatedTariff]:
    """List the versions of all tariffs, or of those that a member is or was on."""
    own = {rules.market.shared_meter for _, rules in master_data.dated_rules}
    own |= {terms.tariff for _, terms in master_data.dated_terms.get(member or "", ())}
    return [
        DatedTariff(name=name, from_day=_shown(day), tariff=tariff)
        for name, dated in master_data.dated_tariffs.items()
        if member is None or name in own
        for day, tariff in dated
    ]


def rules_views(master_data: MasterData) -> list[DatedRules]:
    """List each version of the market's rules with its first day."""
    return [DatedRules(from_day=_shown(day), rules=rules) for day, rules in master_data.dated_rules]


def network_view(connection: Connection, master_data: MasterData, now_s: int) -> NetworkView:
    """Describe today's connections, for the network operator."""
    today = master_data.calendar.day_at(now_s)
    connections = [
        MeterConnection(
            member=row.id,
            feeder=None if row.id == SHARED_STORAGE else master_data.terms(row.id, today).feeder,
            metering_points=row.details["metering_points"],
        )
        for row in sorted(connection.execute(select(*schema.members.c["id", "details"])), key=lambda row: row.id)
    ]
    owed = select(schema.balances.c.balance_micro).where(schema.balances.c.party == DNO)
    return NetworkView(connections=connections, dno_balance_micro=connection.scalar(owed) or 0)
