"""Order what is open in SEPA files. A file is stored with its orders, so it can be fetched again but not made again."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import Connection, func, insert, select, update

from peerwatt.community.sepa_area import postal_address
from peerwatt.messages import joined
from peerwatt_platform.bank.accounts import Claim, MemberAccount
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaKind, SepaPayment, file_id, sepa_file
from peerwatt_platform.bank.sepa_plan import SepaPlan, plan_file
from peerwatt_platform.documents.header import country_of, issuer_party
from peerwatt_platform.gateway.billing.accounts import member_accounts, settle_accounts
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.mandates import mandated_details, past_debits
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bank import BankView, NextSepaFile, SepaFile
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message

_O, _F, _E = schema.sepa_orders.c, schema.sepa_files.c, schema.bank_entries.c


@dataclass(frozen=True)
class _NextFile:
    plan: SepaPlan
    # By member, also of those whom the plan leaves out.
    claims: Mapping[str, list[Claim]]

    @property
    def ready(self) -> list[tuple[str, Claim]]:
        return [(member, claim) for member, own in self.claims.items() if member in self.plan.members for claim in own]


def _own_account(master_data: MasterData) -> Account:
    settings, party = master_data.settings, issuer_party(master_data.settings, master_data.constants.name)
    address, country = postal_address("\n".join(party.address)), country_of(settings, master_data.constants.timezone)
    return Account(party.name, settings.iban, settings.creditor_id, address, country)


def _next_files(
    connection: Connection,
    master_data: MasterData,
    accounts: Mapping[str, MemberAccount],
    details: Mapping[str, MemberDetails],
    today: date,
) -> dict[SepaKind, _NextFile]:
    """Plan a file of each kind, with accounts and mandates as they are now."""
    current = {member for member, tenure in master_data.tenures.items() if (tenure.last_day or today) >= today}
    debits = select(func.max(_F.day)).where(_O.file == _F.id, _F.kind == "direct-debits", ~_O.withdrawn)
    own, debit_day, files = _own_account(master_data), connection.scalar(debits), {}
    for kind in SCHEMAS:
        claims = {}
        for member, account in accounts.items():
            if open_ := account.to_collect() if kind == "direct-debits" else account.to_pay_out():
                claims[member] = open_
        due = {member: max(claim.due for claim in open_) for member, open_ in claims.items()}
        contacts = {member: details[member] for member in current | due.keys()}
        notice_days = master_data.settings.due_days
        plan = plan_file(kind, own, contacts, due, today, notice_days=notice_days, debit_day=debit_day)
        if kind == "direct-debits" and plan.members:
            debit_day = max(plan.usual_day, debit_day or today)
        files[kind] = _NextFile(plan, claims)
    return files


def make_file(
    connection: Connection, master_data: MasterData, kind: SepaKind, now_s: int, chosen_day: date | None = None
) -> str:
    """Store a file of all that is open and in no file yet, and return its id."""
    own, now = _own_account(master_data), master_data.calendar.local(now_s)
    if master_data.constants.currency != "EUR":
        raise Conflict(message("sepa.euros_only"))
    if not own.iban:
        raise Conflict(message("sepa.own_iban"))
    if kind == "direct-debits" and not own.creditor_id:
        raise Conflict(message("sepa.creditor_id"))
    accounts, details = member_accounts(connection, master_data), mandated_details(connection)
    next_file = _next_files(connection, master_data, accounts, details, now.date())[kind]
    if not (due := next_file.ready):
        raise Conflict(joined(next_file.plan.notes) if next_file.claims else message("sepa.nothing"))
    debited = next_file.plan.members if kind == "direct-debits" else ()
    creditor_ids = {}
    # The payer's bank has not learnt of a change from a debit that came back.
    for member, past in past_debits(connection, debited, returned_too=False).items():
        same_mandate = (mandate := details[member].mandate) and mandate.id == past.mandate_id
        details[member] = details[member].model_copy(update={"previous_iban": past.iban if same_mandate else ""})
        creditor_ids[member] = past.creditor_id if same_mandate else ""
    earlier = Counter(order.rpartition("-")[0] for order in connection.scalars(select(_O.id)))
    payments = []
    for member, claim in due:
        attempt = earlier[claim.reference] + 1
        payment = SepaPayment.settling(claim.reference, claim.amount_micro, member, details[member], own, attempt)
        payments.append(replace(payment, previous_creditor_id=creditor_ids.get(member, "")))
    name, day = file_id(kind, own, payments), next_file.plan.day(chosen_day)
    content = sepa_file(kind, own, payments, message_id=name, created=now, day=day)
    connection.execute(
        insert(schema.sepa_files), {"id": name, "kind": kind, "created_s": now_s, "day": day, "content": content}
    )
    rows = [
        {"id": payment.end_to_end_id, "file": name, "member": member, "amount_micro": payment.amount_micro}
        | {"parts": dict(claim.parts_micro), "booked": False, "returned": False, "withdrawn": False}
        for (member, claim), payment in zip(due, payments, strict=True)
    ]
    connection.execute(insert(schema.sepa_orders), rows)
    return name


def file_content(connection: Connection, name: str) -> bytes:
    """Return a file as it was made, unless it was withdrawn."""
    if (content := connection.scalar(select(_F.content).where(_F.id == name))) is None:
        raise NotFound(message("sepa.no_file", name=name))
    if connection.scalar(select(_O.id).where(_O.file == name, _O.withdrawn).limit(1)):
        raise Conflict(message("sepa.was_withdrawn"))
    return bytes(content)


def withdraw_file(connection: Connection, master_data: MasterData, name: str, now_s: int) -> None:
    """Withdraw a file that the bank refused or never got. Its payments that are still waiting can be ordered again."""
    if connection.scalar(select(_F.id).where(_F.id == name)) is None:
        raise NotFound(message("sepa.no_file", name=name))
    accounts = member_accounts(connection, master_data).values()
    waiting = [order.id for account in accounts for order in account.waiting if order.file == name]
    connection.execute(update(schema.sepa_orders).where(_O.id.in_(waiting)).values(withdrawn=True))
    settle_accounts(connection, master_data, master_data.calendar.day_at(now_s))


def bank_view(connection: Connection, master_data: MasterData, now_s: int) -> BankView:
    """Return the files made so far, what the next ones would hold, and how far statements are booked."""
    accounts, today = member_accounts(connection, master_data), master_data.calendar.day_at(now_s)
    planned = _next_files(connection, master_data, accounts, mandated_details(connection), today)
    next_files = [
        NextSepaFile(
            kind=kind,
            payments=len(one.ready),
            amount_micro=sum(claim.amount_micro for _, claim in one.ready),
            without_account=[member for member in one.claims if member not in one.plan.members],
            day=one.plan.usual_day,
            earliest_day=one.plan.earliest_day,
            notes=one.plan.notes,
        )
        for kind, one in planned.items()
        if master_data.constants.currency == "EUR"
    ]
    waiting = Counter(order.file for account in accounts.values() for order in account.waiting)
    withdrawn = set(connection.scalars(select(_O.file).where(_O.withdrawn)))
    sums = func.count().label("payments"), func.sum(_O.amount_micro).label("amount_micro")
    listed = _F["id", "kind", "created_s", "day"]
    query = select(*listed, *sums).join(schema.sepa_orders, _O.file == _F.id).group_by(*listed)
    files = [
        SepaFile.model_validate(
            row._asdict()
            | {
                "created": master_data.calendar.local(row.created_s),
                "waiting": waiting[row.id],
                "withdrawn": row.id in withdrawn,
            }
        )
        for row in connection.execute(query.order_by(_F.created_s.desc(), _F.id))
    ]
    unassigned_micro = {member: -account.unassigned_micro for member, account in accounts.items()}
    return BankView(
        next_files=next_files,
        files=files,
        doubtful=connection.scalar(select(func.count()).where(_E.state == "doubtful")) or 0,
        last_entry=connection.scalar(select(func.max(_E.day))),
        unassigned_micro={member: amount for member, amount in unassigned_micro.items() if amount},
    )
