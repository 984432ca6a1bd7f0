"""A member's check of a day or a statement: the ledger's proofs first, then all that the member is shown and pays."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, Row, select

from peerwatt.billing.coins import nearest
from peerwatt.billing.corrections import billed_micro
from peerwatt.billing.stated import stated_kwh, stated_money
from peerwatt.messages import message_of
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt_platform.gateway.billing import shown_figures
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.billing.bill_views import billing_row, find_statement
from peerwatt_platform.gateway.billing.issuing import member_rules
from peerwatt_platform.gateway.billing.ledger_requests import (
    billed_batches,
    billed_periods,
    receipt_contents,
    statements_up_to,
)
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.market.day_views import trades_view
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.bills import Check, Statement
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Period, Refused, Verdict, check_receipt
from peerwatt_platform.ledger.document_check import other_document_notes
from peerwatt_platform.ledger.receipt import Receipt, as_receipt
from peerwatt_platform.ledger.verdict import not_proven


def check(market: LiveMarket, member: str, subject: date | int, challenge: bool) -> Check:
    """Check a day, or a statement by its number. With `challenge`, also stop on the ledger what is proven wrong."""
    ledger, block = market.ledger, market.ledger.head().number
    with market.read() as (connection, master_data), ledger.remembering():
        found = _Findings(market, connection, master_data, member)
        try:
            if isinstance(subject, date):
                found.add_day(subject)
            else:
                found.add_statement(subject)
            found.add_account()
        except Refused as refusal:
            found.problems.append(message("bill_check.other_records", cause=message_of(refusal)))
        except ValidationError:
            found.problems.append(message("bill_check.unreadable"))
    receipt, verdict = found.proofs[0] if found.proofs else (None, Verdict(member, 0))
    account, voided, objected = verdict.account, [], []
    if challenge and receipt and verdict.challengeable:
        voided = [batch.number for batch in ledger.challenge(receipt)]
    # A member with a key of its own speaks for itself on the ledger.
    if challenge and account and account.unexplained and ledger.key_of(member) is None:
        in_time = [number for number in account.unexplained if ledger.now_s() < ledger.batch(number).deadline_s]
        objected = [number for number in in_time if ledger.object_to(number, member) or ledger.batch(number).objected]
    return Check(
        ok=not found.problems,
        problems=list(dict.fromkeys(found.problems)),
        challengeable=verdict.challengeable and not voided,
        voided=voided,
        objected=objected,
        billed_micro=found.billed_micro,
        ledger_micro=verdict.amount_micro,
        block=block,
        balance_micro=account.balance_micro if account else None,
        pending_micro=account.pending_micro if account else None,
        to_pay_micro=found.to_pay_micro,
        summary=found.summary,
        notes=list(dict.fromkeys(found.notes)),
        not_proven=[*not_proven(), message("bill_check.not_proven.extras"), message("bill_check.not_proven.server")],
    )


class _Findings:
    """All that a check finds in one snapshot of the database."""

    def __init__(self, market: LiveMarket, connection: Connection, master_data: MasterData, member: str) -> None:
        self._market, self._connection, self._master_data, self._member = market, connection, master_data, member
        self._currency = master_data.constants.currency
        self._account = member_accounts(connection, master_data, member)[member]
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.summary: list[str] = []
        # The day's or the statement's own, and then one for each period whose correction rides on the statement.
        self.proofs: list[tuple[Receipt, Verdict]] = []
        self.billed_micro, self.to_pay_micro = 0, self._account.owed_micro

    def add_day(self, day: date) -> None:
        """Prove a day, and compare its page."""
        shown = trades_view(self._connection, self._master_data, self._member, day).totals
        self.billed_micro = shown.earned_micro - shown.paid_micro
        period = records.period_of(self._connection, self._master_data, day, shown.revision)
        receipt, verdict = self._prove({day: period}, elsewhere=billed_batches(self._connection))
        self.summary += [self._on_ledger(verdict.amount_micro, day), *self._trades(receipt)]
        self.summary.append(message("bill_check.compared.day"))

    def add_statement(self, number: int) -> None:
        """Prove a statement's period and those that ride on it, and compare its page and its PDFs."""
        row = find_statement(self._connection, self._member, number)
        statements = statements_up_to(self._connection, self._member, number)
        statement, self.billed_micro = statements[-1], _told_micro(row.month, statements)
        billing, receipt, verdict = self._prove_bill(row.month, row.revision, statements)
        # Unlike a receipt's holder, this check has the member's other documents, and proves the riders below.
        elsewhere = list(other_document_notes(receipt))
        self.notes = [note for note in self.notes if note not in elsewhere]
        for period_label, revision in statement.carries.items():
            notes = list(self.notes)
            self._prove_bill(period_label, revision, statements)
            amount = self._money(abs(billed_micro(period_label, statement.documents)))
            self.notes = [*notes, message("bill_check.rider", period=period_label, amount=amount)]
        proven = (row.month, *statement.carries)
        if any(line.period not in proven for document in statement.documents for line in document.lines):
            self.problems.append(message("verdict.unproven_document", number=str(number)))
        rules = member_rules(self._connection, self._master_data, billing, self._member)
        self.problems += shown_figures.statement_problems(row, statement, billing, rules, verdict.amount_micro)
        count, pdfs = shown_figures.check_pdfs(self._connection, statement, self._account)
        self.problems += pdfs.problems
        self.notes += pdfs.notes
        period = message("bill_check.period", period=row.month)
        self.summary += [self._on_ledger(verdict.amount_micro, period), *self._trades(receipt), *self._open(statement)]
        self.summary.append(message("bill_check.compared.with_pdfs" if count else "bill_check.compared.statement"))

    def add_account(self) -> None:
        """Compare what the member is told to pay now with its statements, its payments and the ledger."""
        if (account := self.proofs[0][1].account) is None:
            return
        rows, paid = schema.statements.c, schema.payments.c
        statements = self._connection.execute(select(schema.statements).where(rows.member == self._member)).all()
        payments = self._connection.execute(select(schema.payments).where(paid.member == self._member)).all()
        issued_micro = 0
        for row in statements:
            statement = Statement.model_validate_json(row.document)
            issued_micro += statement.total_micro
            where = message("bill_check.statement", number=str(row.number))
            self._compare(where, listed_micro=(row.total_micro, statement.total_micro))
            item = self._account.items.get(statement.payment_reference)
            if statement.documents and (item is None or item.statement != row.number):
                self.problems.append(message("bill_check.changed", where=where))
        owed_micro = -issued_micro - sum(row.amount_micro for row in payments)
        self._compare(message("bill_check.account"), to_pay_micro=(self.to_pay_micro, owed_micro))
        self.problems += shown_figures.open_item_problems(self._account)
        self.problems += self._payment_problems(payments, account.payments_micro)
        key = "to_pay" if self.to_pay_micro > 0 else "to_get" if self.to_pay_micro else "nothing"
        self.summary.append(message(f"bill_check.now.{key}", amount=self._money(abs(self.to_pay_micro))))
        if coming_micro := account.balance_micro + account.pending_micro - account.payments_micro - issued_micro:
            key = "bill_check.coming.debit" if coming_micro < 0 else "bill_check.coming.credit"
            self.summary.append(message(key, amount=self._money(abs(coming_micro))))

    def _money(self, amount_micro: int) -> str:
        return stated_money(amount_micro, self._currency, rounded=True)

    def _compare(self, where: str, **figures: tuple[int, int]) -> None:
        self.problems += shown_figures.differences(where, self._currency, figures)

    def _prove(self, periods: dict[date, Period], **contents: Any) -> tuple[Receipt, Verdict]:
        """Make and check a receipt, and compare the page of each day that shows the same revision."""
        receipt = as_receipt(self._market.ledger.receipt(self._member, periods.values(), **contents))
        verdict = check_receipt(receipt, self._market.ledger)
        self.proofs.append((receipt, verdict))
        self.problems += verdict.problems
        self.notes += verdict.notes
        parts = {part.start_s: part for part in receipt.periods}
        for day, period in periods.items():
            if part := parts.get(period.timeline.start_s):
                shown = trades_view(self._connection, self._master_data, self._member, day)
                if shown.totals.revision == period.revision:
                    self.problems += shown_figures.day_problems(shown, receipt, part, period)
        return receipt, verdict

    def _prove_bill(self, label: str, revision: int, statements: Sequence[Statement]) -> tuple[Row, Receipt, Verdict]:
        if (billing := billing_row(self._connection, label, revision)) is None:
            raise Refused(f"the bill of {label}", "NotCommitted")
        periods = billed_periods(self._connection, self._master_data, billing, self._member)
        receipt, verdict = self._prove(periods, **receipt_contents(self._market, self._connection, billing, statements))
        period = message("bill_check.period", period=label)
        self._compare(period, billed_micro=(_told_micro(label, statements), verdict.amount_micro))
        if not receipt.documents and not any(one.documents for one in statements if one.month == label):
            self.problems += shown_figures.first_release_problems(statements, receipt, label)
        return billing, receipt, verdict

    def _on_ledger(self, amount_micro: int, when: date | str) -> str:
        key = "bill_check.ledger.credit" if amount_micro > 0 else "bill_check.ledger.debit"
        return message(key, when=when, amount=self._money(abs(amount_micro)))

    def _trades(self, receipt: Receipt) -> Iterator[str]:
        """State the energy and the mean price, since only the member can tell whether that is the agreed one."""
        for side, money in (("bought", "paid_micro"), ("sold", "earned_micro")):
            if energy_wh := sum(getattr(part, f"{side}_wh") for part in receipt.periods):
                amount_micro = sum(sum(part.column("lines", money)) for part in receipt.periods)
                price = stated_money(100 * nearest(amount_micro * WH_PER_KWH, 100 * energy_wh), self._currency)
                yield message(f"bill_check.traded.{side}", energy=stated_kwh(energy_wh), price=price)
        if receipt.shared:
            yield message("bill_check.compared.shared")

    def _open(self, statement: Statement) -> Iterator[str]:
        items = (name for name, item in self._account.items.items() if item.statement == statement.number)
        open_micro = sum(map(self._account.open_micro, items))
        if statement.total_micro:
            key = "bill_check.open" if open_micro else "bill_check.settled"
            yield message(key, total=self._money(abs(statement.total_micro)), amount=self._money(abs(open_micro)))

    def _payment_problems(self, payments: Sequence[Row], ledger_micro: int) -> Iterator[str]:
        """Require that the ledger holds the payments that are shown. One that is on its way may count or not."""
        shown_micro = sum(row.amount_micro for row in payments if row.on_ledger)
        waiting_micro = [row.amount_micro for row in payments if not row.on_ledger]
        least_micro, most_micro = (sum(pick(0, each) for each in waiting_micro) for pick in (min, max))
        if not least_micro <= ledger_micro - shown_micro <= most_micro:
            stated, booked = (stated_money(micro, self._currency) for micro in (shown_micro, ledger_micro))
            yield message("bill_check.payments", stated=stated, booked=booked)


def _told_micro(period_label: str, statements: Sequence[Statement]) -> int:
    """Return what a member's statements hold for one period."""
    plain_micro = sum(one.total_micro for one in statements if one.month == period_label and not one.documents)
    return plain_micro + billed_micro(period_label, [document for one in statements for document in one.documents])
