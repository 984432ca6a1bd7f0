"""Order what is open in SEPA files. A file is stored with its orders, so it can be fetched again but not made again."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection, func, insert, select, update

from peerwatt_platform.bank.accounts import Claim, MemberAccount
from peerwatt_platform.bank.sepa import SCHEMAS, Account, SepaKind, SepaPayment, execution_day, file_id, sepa_file
from peerwatt_platform.documents.header import issuer_party
from peerwatt_platform.gateway.billing.accounts import FIRST_RELEASE, member_accounts
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bank import BankView, NextSepaFile, SepaFile
from peerwatt_platform.gateway.models.terms import MemberDetails
from peerwatt_platform.gateway.store import schema

_O, _F, _E = schema.sepa_orders.c, schema.sepa_files.c, schema.bank_entries.c


@dataclass(frozen=True)
class _Due:
    member: str
    details: MemberDetails
    claim: Claim


def _due(
    kind: SepaKind, accounts: Mapping[str, MemberAccount], details: Mapping[str, MemberDetails]
) -> tuple[list[_Due], list[str]]:
    """What a new file would hold, and who is left out. Accounts and mandates count as they are now."""
    ready, lacking = [], []
    for member, account in accounts.items():
        claims = account.to_collect() if kind == "direct-debits" else account.to_pay_out()
        # The first release kept no track of payments, so its statements may long have been paid.
        claims = [claim for claim in claims if not claim.reference.startswith(FIRST_RELEASE)]
        if details[member].iban and (kind == "transfers" or details[member].mandate):
            ready += [_Due(member, details[member], claim) for claim in claims]
        elif claims:
            lacking.append(member)
    return ready, lacking


def make_file(connection: Connection, master_data: MasterData, kind: SepaKind, now_s: int) -> str:
    settings, now = master_data.settings, master_data.calendar.local(now_s)
    if master_data.constants.currency != "EUR":
        raise Conflict("SEPA files are for communities that bill in EUR")
    if not settings.iban:
        raise Conflict("enter the community's IBAN first")
    if kind == "direct-debits" and not settings.creditor_id:
        raise Conflict("enter the community's creditor id first")
    due, _ = _due(kind, member_accounts(connection, master_data), all_details(connection))
    if not due:
        raise Conflict("there is nothing to order: all that is open is in a file already, or is paid by transfer")
    own = Account(issuer_party(settings, master_data.constants.name).name, settings.iban, settings.creditor_id)
    earlier = Counter(order.rpartition("-")[0] for order in connection.scalars(select(_O.id)))
    payments = [
        SepaPayment.settling(
            one.claim.reference,
            one.claim.amount_micro,
            Account(one.details.name or one.member, one.details.iban),
            one.details.mandate,
            own.name,
            attempt=earlier[one.claim.reference] + 1,
        )
        for one in due
    ]
    name, day = file_id(kind, own, payments), execution_day(kind, max(one.claim.due for one in due), now.date())
    content = sepa_file(kind, own, payments, message_id=name, created=now, day=day)
    connection.execute(
        insert(schema.sepa_files), {"id": name, "kind": kind, "created_s": now_s, "day": day, "content": content}
    )
    rows = [
        {"id": payment.end_to_end_id, "file": name, "member": one.member, "amount_micro": payment.amount_micro}
        | {"parts": {one.claim.reference: payment.amount_micro}, "booked": False, "returned": False, "withdrawn": False}
        for one, payment in zip(due, payments, strict=True)
    ]
    connection.execute(insert(schema.sepa_orders), rows)
    return name


def file_content(connection: Connection, name: str) -> bytes:
    if (content := connection.scalar(select(_F.content).where(_F.id == name))) is None:
        raise NotFound(f"there is no SEPA file '{name}'")
    if connection.scalar(select(_O.id).where(_O.file == name, _O.withdrawn).limit(1)):
        raise Conflict("this file was withdrawn, and what it held may be in a newer one")
    return bytes(content)


def withdraw_file(connection: Connection, master_data: MasterData, name: str) -> None:
    """For what the bank has refused or never got. Its payments that are still waiting can be ordered again."""
    if connection.scalar(select(_F.id).where(_F.id == name)) is None:
        raise NotFound(f"there is no SEPA file '{name}'")
    accounts = member_accounts(connection, master_data).values()
    waiting = [order.id for account in accounts for order in account.waiting if order.file == name]
    connection.execute(update(schema.sepa_orders).where(_O.id.in_(waiting)).values(withdrawn=True))


def bank_view(connection: Connection, master_data: MasterData) -> BankView:
    accounts, details = member_accounts(connection, master_data), all_details(connection)
    next_files = []
    for kind in SCHEMAS if master_data.constants.currency == "EUR" else ():
        due, lacking = _due(kind, accounts, details)
        amount_micro = sum(one.claim.amount_micro for one in due)
        next_files.append(
            NextSepaFile(kind=kind, payments=len(due), amount_micro=amount_micro, without_account=lacking)
        )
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
    unassigned_micro = {member: -account.unordered.unassigned_micro for member, account in accounts.items()}
    return BankView(
        next_files=next_files,
        files=files,
        doubtful=connection.scalar(select(func.count()).where(_E.state == "doubtful")) or 0,
        last_entry=connection.scalar(select(func.max(_E.day))),
        unassigned_micro={member: amount for member, amount in unassigned_micro.items() if amount},
    )
