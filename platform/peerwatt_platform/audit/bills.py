"""Compare everyone's documents of a bill with the ledger, and check whose money its transfers move."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from peerwatt.billing.audit import TRADES, document_problems
from peerwatt.billing.documents import Document
from peerwatt.billing.lines import CARBON_CREDIT, GRID, MEMBERSHIP, PRICE_CORRECTION, ROUNDING, ZONE_SHARE
from peerwatt.billing.stated import kind_name, stated_money
from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE, TAX
from peerwatt.messages import joined
from peerwatt.settlement.month_peaks import excess_cost_micro
from peerwatt.settlement.transfers import COMPENSATION, FEE, STORAGE_SHARE, VAT
from peerwatt_platform.audit.periods import PeriodAudit
from peerwatt_platform.audit.records import BillRecord, Records, Unproven, Wrong
from peerwatt_platform.audit.source import Source, Withheld
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Ledger, LedgerError, Unavailable
from peerwatt_platform.ledger.model import COMMUNITY_ACCOUNT
from peerwatt_platform.ledger.rule_anchor import NO_RULE

# The kinds of batch that may move each account that is no member's. No batch may move the bank's.
_MOVED_BY = {
    COMMUNITY: (TRADES, FEE, GRID, PRICE_CORRECTION, MEMBERSHIP, VAT),
    TAX: (VAT, ROUNDING),
    DNO: (COMPENSATION, ZONE_SHARE, CARBON_CREDIT),
    SHARED_STORAGE: (TRADES, MEMBERSHIP, STORAGE_SHARE),
}
_PROBLEMS_NAMED = 5


def check_bill(ledger: Ledger, source: Source, records: Records, bill: BillRecord, others: Mapping[int, str]) -> None:
    """Raise `Wrong` or `Unproven` unless the bill is right. `others` names the accounts that are no members'."""
    label = bill.listed.period
    try:
        contents = source.bill(label, bill.listed.revision)
    except Withheld as error:
        raise Unproven(message("audit.bill_withheld", period=label), cause=str(error)) from None
    numbers = {*contents.batches, *bill.listed.transfers}
    days = [day for number in numbers if (day := records.batches.get(number)) and day.start_s]
    if not numbers <= records.batches.keys() or any(one.state != "final" for one in days):
        raise Unavailable(f"the bill of {label} rests on a batch that the copy does not have as final")
    bill.batches, bill.starts_s = sorted(numbers), [one.start_s or 0 for one in days]
    billed = Counter(records.first_revision(number) for one in records.bills.values() for number in one.batches)
    if not bill.starts_s or any(billed[records.first_revision(number)] > 1 for number in numbers):
        raise Wrong(message("audit.bill_days", period=label), batches=contents.batches)

    booked_micro: dict[int, Counter[str]] = defaultdict(Counter)
    for batch in map(ledger.batch, sorted(numbers)):
        for account, row in ledger.entries(batch):
            booked_micro[account][TRADES if batch.start_s else batch.kind] += row.amount_micro
    problems = [problem for account, party in others.items() for problem in _misuse(party, booked_micro[account])]
    problems += _peak_problems(ledger, source, records, label, numbers)
    wrong: dict[int, list[Document]] = {}
    if contents.documents is not None:
        for account in sorted((booked_micro.keys() | contents.documents) - others.keys()):
            if found := _document_problems(documents := contents.documents.get(account, []), booked_micro[account]):
                problems.append(message("audit.of_account", account=str(account), problem=found[0]))
                wrong[account] = documents
        drafts = [document for own in contents.documents.values() for document in own]
        # A community that is exempt from VAT bears what it owes on some purchases. Nothing else may be taken as VAT.
        borne_micro = sum(amount.borne_micro for document in drafts for amount in document.vat_amounts)
        if booked_micro[COMMUNITY_ACCOUNT][VAT] != -borne_micro:
            problems.append(message("audit.misused_account", kind=kind_name(VAT), account=message("party.community")))
    elif not all(ledger.contracts.of_batch(number).predates_documents for number in numbers):
        raise Unproven(message("audit.bill_withheld", period=label), cause="it has no documents")
    if problems:
        said = message("audit.wrong_bill", period=label, problems=joined(problems[:_PROBLEMS_NAMED]))
        raise Wrong(said, problems=problems, batches=sorted(numbers), documents=wrong)


def _peak_problems(ledger: Ledger, source: Source, records: Records, label: str, numbers: set[int]) -> Iterator[str]:
    """Check that the days of a least-cost allocation keep to their month's cheapest peaks."""
    days = sorted((start_s, number) for number in numbers if (start_s := records.batches[number].start_s))
    try:
        settled = [
            PeriodAudit(ledger, source, ledger.batch(number), records.local(start_s).date()).settled()
            for start_s, number in days
            if ledger.parts.periods.anchored_rule(start_s) != NO_RULE
        ]
        excess_micro = excess_cost_micro(settled)
    except Unavailable:
        raise
    except (Withheld, LedgerError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise Unproven(message("audit.bill_withheld", period=label), cause=str(error)) from None
    if excess_micro:
        yield message("attested.dear_peaks", amount=stated_money(excess_micro, ledger.currency, rounded=True))


def _document_problems(documents: list[Document], booked_micro: Counter[str]) -> list[str]:
    try:
        return list(document_problems(documents, booked_micro))
    except (ArithmeticError, ValueError):
        return [message("audit.unreadable_documents")]


def _misuse(party: str, booked_micro: Counter[str]) -> Iterator[str]:
    """Yield what is wrong with a bill's amounts for an account that has no documents."""
    name = message(f"party.{party.strip('()')}")
    for kind, amount_micro in booked_micro.items():
        if amount_micro and kind not in _MOVED_BY.get(party, ()):
            yield message("audit.misused_account", kind=kind_name(kind), account=name)
    if party == SHARED_STORAGE and booked_micro.total():
        yield message("audit.storage_share")
