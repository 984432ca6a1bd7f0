"""Changes to members, tariffs, rules and settings. Each holds from a day on, and leaves frozen days alone."""

from datetime import date

from sqlalchemy import Connection, delete, func, insert, select, update

from peerwatt.billing.periods import BillingPeriod
from peerwatt.community.columns import check_outage_keys
from peerwatt.community.identifiers import plain_point
from peerwatt.community.spec import RESERVED_IDS, SHARED_STORAGE, TariffSpec
from peerwatt.errors import InputError
from peerwatt.messages import at_key, message_of
from peerwatt.settlement.attested import check_size
from peerwatt.settlement.terms import price_rule
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members import bounds
from peerwatt_platform.gateway.members.confirmation import put_confirmed
from peerwatt_platform.gateway.members.contract_version import require_recordable, second_contract_from
from peerwatt_platform.gateway.members.day_community import community_on, price_names
from peerwatt_platform.gateway.members.master_data import (
    BEGINNING,
    ONE_DAY,
    Keys,
    MasterData,
    Tenure,
    changes_from,
    forecasts_from,
    put_roster_span,
    renew_master_data,
)
from peerwatt_platform.gateway.members.vat_changes import community_vat_kept, member_vat_kept
from peerwatt_platform.gateway.models.base import keys_of
from peerwatt_platform.gateway.models.terms import Assets, MemberDetails, MemberTerms, NewMember, Rules, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import put, put_meta
from peerwatt_platform.labels import message

MAX_MEMBERS = 10_000
MAX_DAYS_AHEAD = 400


def put_version(connection: Connection, kind: str, name: str, from_day: date, keys: Keys) -> None:
    """Store the keys of a rule, tariff, member or its assets from a day on, without any check."""
    put(connection, schema.versions, [{"kind": kind, "name": name, "from_day": from_day, "content": keys}])


def require_unfrozen(connection: Connection, from_day: date) -> None:
    """Refuse a change that would reach a day which is planned or settled."""
    if from_day < (earliest := changes_from(connection)):
        raise Conflict(message("terms.frozen", day=earliest))


def check_terms(connection: Connection, from_day: date) -> MasterData:
    """Refuse a change that would leave some day with terms that cannot be settled, or corrected."""
    master_data = renew_master_data(connection)
    from_day = max(from_day, master_data.settings.first_day)
    # Not the days on which assets change: members choose those, and could make this take minutes.
    for day in sorted({from_day} | {day for day in master_data.operators_changes if day > from_day}):
        try:
            _check_day(connection, master_data, day)
            if master_data.corrected.members_on(day) != master_data.members_on(day):
                _check_day(connection, master_data.corrected, day)
                _require_correctable(connection, master_data, day)
        except NotFound as error:
            raise InputError(message_of(error)) from None
    return master_data


def _check_day(connection: Connection, master_data: MasterData, day: date) -> None:
    if master_data.members_on(day):
        community = community_on(connection, master_data, day, {}, {})
        require_recordable(connection, community.spec, master_data.rules(day).fees, day)
        price_rule(community)
        check_size(community)
        check_outage_keys(community)


def _require_correctable(connection: Connection, master_data: MasterData, day: date) -> None:
    """Refuse a day whose members differ from its roster, unless a bill can make up for that."""
    if second_contract_from(connection) is None:
        raise Conflict(
            message(
                "terms.needs_new_contract", rule=message("terms.new_rule.late_days"), advice=message("terms.move_first")
            )
        )
    if not master_data.members_on(day):
        raise Conflict(message("terms.no_roster", day=day))
    # A frozen day takes no further price series.
    if lacking := sorted({*price_names(master_data.corrected, day)} - {*price_names(master_data, day)}):
        raise Conflict(message("terms.other_series", day=day, name=lacking[0]))


def require_member(master_data: MasterData, member: str) -> None:
    """Refuse an unknown id, and the shared battery."""
    master_data.tenure(member)
    if member == SHARED_STORAGE:
        raise Conflict(message("terms.storage_in_rules"))


def put_member(
    connection: Connection, member: str, first_day: date, details: MemberDetails, last_day: date | None = None
) -> None:
    """Store a new member. It comes on the roster after the last frozen day, and bills correct the days before."""
    row = {"id": member, "first_day": first_day, "last_day": last_day, "details": keys_of(details)}
    connection.execute(insert(schema.members), row)
    if first_day < (open_from := changes_from(connection)):
        put_roster_span(connection, member, Tenure(open_from, last_day and max(last_day, open_from - ONE_DAY)))


def put_terms(connection: Connection, member: str, from_day: date, terms: MemberTerms, *, assets: bool = True) -> None:
    """Store a member's terms from a day on, without any check. With `assets`, store and confirm those too."""
    # Kept apart, so that the operator's change of tariff next month does not undo the member's new battery.
    put_version(connection, "member", member, from_day, keys_of(terms, exclude={"assets"}))
    if assets:
        put_version(connection, "assets", member, from_day, keys_of(terms.assets))
        put_confirmed(connection, member, from_day, terms.assets)


def require_own_number(connection: Connection, member: str, number: str) -> None:
    """Refuse a member's number that someone else has."""
    rows = schema.members.c
    others = select(rows.id).where(rows.id != member, rows.details["member_number"].as_string() == number)
    if number and (other := connection.scalar(others.limit(1))):
        raise Conflict(message("member_import.problem.number_taken", name=number, member=other))


def _require_own_points(connection: Connection, member: str, details: MemberDetails) -> None:
    if not (own := set(map(plain_point, details.metering_points))):
        return
    for other, theirs in connection.execute(select(*schema.members.c["id", "details"])):
        if other != member and (shared := own.intersection(map(plain_point, theirs["metering_points"]))):
            raise Conflict(message("terms.point_taken", name=min(shared), member=other))


def add_member(connection: Connection, master_data: MasterData, new: NewMember, now_s: float) -> MasterData:
    """Add a member. Bills that it moves, by a first day among settled days, are corrected."""
    if new.id in RESERVED_IDS:
        raise InputError(at_key("id", message("terms.reserved", name=new.id)))
    if new.id in master_data.tenures:
        raise Conflict(message("terms.id_taken", name=new.id))
    if len(master_data.tenures) >= MAX_MEMBERS:
        raise Conflict(message("terms.most_members", most=MAX_MEMBERS))
    first_day = new.first_day or max(changes_from(connection), master_data.calendar.day_at(now_s))
    _require_own_points(connection, new.id, new.details)
    require_own_number(connection, new.id, new.details.member_number)
    put_member(connection, new.id, first_day, new.details)
    put_terms(connection, new.id, first_day, new.terms)
    return check_terms(connection, first_day)


def change_details(
    connection: Connection, master_data: MasterData, member: str, change: MemberDetails, today: date | None = None
) -> None:
    """Change the keys that are given. With `today`, months that have ended keep their VAT."""
    master_data.tenure(member)
    _require_own_points(connection, member, change)
    require_own_number(connection, member, change.member_number)
    row = schema.members.c.id == member
    details = connection.execute(select(schema.members.c.details).where(row)).scalar_one()
    given = keys_of(change, exclude_unset=True)
    # Two keys say what VAT its sales bear, and the one that is changed counts.
    if given.get("vat") is not None and given["vat"] != details.get("vat"):
        given["vat_registered"] = given["vat"] != "none"
    elif given.get("vat_registered", details["vat_registered"]) != details["vat_registered"]:
        given["vat"] = None
    if today:
        given |= member_vat_kept(connection, member, MemberDetails(**details), MemberDetails(**details | given), today)
    connection.execute(update(schema.members).where(row).values(details=details | given))


def terms_day(connection: Connection, master_data: MasterData, member: str, day: date) -> date:
    """Return the day from which a change of a member's terms holds, or refuse it."""
    require_member(master_data, member)
    day = max(day, master_data.tenures[member].first_day)
    # A late joiner is on no frozen day's roster, so its earlier terms reach only corrections.
    if master_data.roster_spans[member].first_day < changes_from(connection):
        require_unfrozen(connection, day)
    return day


def change_terms(
    connection: Connection, master_data: MasterData, member: str, day: date, terms: MemberTerms
) -> MasterData:
    """Replace a member's whole terms from a day on."""
    day = terms_day(connection, master_data, member, day)
    put_terms(connection, member, day, terms, assets="assets" in terms.model_fields_set)
    return check_terms(connection, day)


def assets_day(
    connection: Connection,
    master_data: MasterData,
    member: str,
    day: date | None,
    now_s: float,
    *,
    withdrawing: bool = False,
) -> date:
    """Return the day from which a change of a member's assets holds, or refuse it."""
    require_member(master_data, member)
    earliest = forecasts_from(connection, master_data, now_s)
    if day is not None and day < earliest:
        raise Conflict(message("terms.gate_closed", day=day, first=earliest))
    if day is not None and (day - earliest).days > MAX_DAYS_AHEAD:
        raise InputError(at_key("from_day", message("terms.too_far_ahead", days=MAX_DAYS_AHEAD)))
    day = max(day or earliest, master_data.tenures[member].first_day)
    if not withdrawing and not master_data.tenures[member].covers(day):
        raise Conflict(message("terms.not_a_member", member=member, day=day))
    return day


def change_assets(
    connection: Connection,
    master_data: MasterData,
    member: str,
    day: date | None,
    assets: Assets,
    now_s: float,
    *,
    by_member: bool,
) -> MasterData:
    """Replace all of a member's assets from a day on."""
    day = assets_day(connection, master_data, member, day, now_s)
    if by_member:
        bounds.require_assets(master_data, member, day, assets)
    # The latest word counts, over any change that was announced for a later day.
    versions = schema.versions.c
    own = (versions.kind == "assets") & (versions.name == member)
    connection.execute(delete(schema.versions).where(own, versions.from_day > day))
    put_version(connection, "assets", member, day, keys_of(assets))
    if not by_member:
        put_confirmed(connection, member, day, assets)
    return check_terms(connection, day)


def change_tariff(connection: Connection, name: str, from_day: date, tariff: TariffSpec) -> MasterData:
    """Replace a whole tariff from a day on. Its start may move back among frozen days, for a late joiner."""
    versions = schema.versions.c
    start = connection.scalar(
        select(func.min(versions.from_day)).where(versions.kind == "tariff", versions.name == name)
    )
    if start is not None and start <= from_day:
        require_unfrozen(connection, from_day)
    put_version(connection, "tariff", name, from_day, keys_of(tariff))
    return check_terms(connection, from_day)


def follow_shared_storage(connection: Connection) -> None:
    """Make the shared battery a party from the first rules that have it to the last."""
    dated = list(renew_master_data(connection).dated_rules)
    having = [at for at, (_, rules) in enumerate(dated) if rules.shared_storage]
    if not having:
        connection.execute(delete(schema.members).where(schema.members.c.id == SHARED_STORAGE))
        return
    if len(having) != having[-1] - having[0] + 1:
        raise Conflict(message("terms.storage_gone"))
    last_day = dated[having[-1] + 1][0] - ONE_DAY if having[-1] + 1 < len(dated) else None
    details = keys_of(MemberDetails(name="Shared battery"))
    kept = connection.scalar(select(schema.members.c.details).where(schema.members.c.id == SHARED_STORAGE))
    row = {"id": SHARED_STORAGE, "first_day": dated[having[0]][0], "last_day": last_day, "details": kept or details}
    put(connection, schema.members, [row])


def require_named_members(master_data: MasterData, rules: Rules) -> None:
    """Refuse rules that name someone who never was a member."""
    for owner in (rules.shared_storage and rules.shared_storage.owners) or ():
        if owner not in master_data.tenures:
            raise InputError(at_key("shared_storage.owners", message("terms.no_member", name=owner)))
    for fee in rules.fees:
        for member in set(fee.members or ()) - master_data.tenures.keys():
            raise InputError(at_key("fees", message("terms.fee_for_no_one", fee=fee.name, name=member)))


def change_rules(connection: Connection, master_data: MasterData, from_day: date, rules: Rules) -> MasterData:
    """Replace the whole rules from a day on."""
    require_unfrozen(connection, from_day)
    require_named_members(master_data, rules)
    put_version(connection, "rules", "", from_day, keys_of(rules))
    follow_shared_storage(connection)
    return check_terms(connection, from_day)


def change_settings(
    connection: Connection, master_data: MasterData, change: Settings, today: date | None = None
) -> MasterData:
    """Change the keys that are given. With `today`, months that have ended keep their VAT."""
    settings = keys_of(master_data.settings) | keys_of(change, exclude_unset=True)
    if today:
        settings |= community_vat_kept(connection, master_data.settings, Settings(**settings), today)
    first_day = date.fromisoformat(settings["first_day"])
    if first_day != master_data.settings.first_day:
        earliest = connection.scalar(select(func.min(schema.days.c.day)))
        labels = connection.scalars(select(schema.billings.c.month))
        billed = min(map(BillingPeriod.labelled, labels), key=lambda period: period.first_day, default=None)
        if earliest is not None and first_day > earliest:
            raise Conflict(at_key("first_day", message("terms.day_frozen", day=earliest)))
        if billed is not None and first_day < billed.first_day:
            raise Conflict(at_key("first_day", message("terms.billing_began", period=billed.label)))
    put_meta(connection, "settings", settings)
    if first_day < master_data.settings.first_day:
        return check_terms(connection, BEGINNING)
    return renew_master_data(connection)
