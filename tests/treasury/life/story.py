"""What members, the bank and the treasurer do month by month, and what must hold after each step."""

import csv
import io
import random
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal

from lxml import etree
from sqlalchemy import select

from peerwatt_platform.bank.reader import read_statement
from peerwatt_platform.gateway.bank import entry_views, reconciliation, sepa_files
from peerwatt_platform.gateway.billing import account_changes
from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.documents.journal_export import journal, journal_entries
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.mail.outbox import to_remind
from peerwatt_platform.gateway.members.master_data import ends_of, month_of
from peerwatt_platform.gateway.models.accounts import ItemDecision, OpeningBalance
from peerwatt_platform.gateway.models.bank_entries import Decision
from peerwatt_platform.gateway.models.bills import PaymentRequest
from peerwatt_platform.gateway.store import schema
from tests.gateway.helpers import at
from tests.treasury.life import bank
from tests.treasury.life.bank import Movement
from tests.treasury.life.markets import FIRST_DAY, IBANS, MEMBERS
from tests.treasury.statements import payments_in

CENT = 10_000
NAMES = [member["id"] for member in MEMBERS]
OWNERS = {iban: member for member, iban in IBANS.items()}
_E = schema.bank_entries.c
_ENTRIES = select(_E.id, _E.state, _E.day, _E.details, _E.seen_before)


class PowerCut(Exception):
    """The gateway dies before a transaction is committed."""


class Life:
    """The model is `owed`: by member, what was billed less what it really paid and the treasurer knows of, in cents."""

    def __init__(self, market, seed):
        self.market, self.random, self.today, self.seen = market, random.Random(seed), FIRST_DAY, Counter()
        self.owed, self.members, self.movements, self.billed = Counter(), list(NAMES), [], {}
        # By id: the entries that wait for a decision, and those that are booked with any fees that were invoiced.
        self.doubtful, self.booked, self.entry_ids = {}, {}, set()
        self.uploaded_until, self.accounts, self.journal_by_day = FIRST_DAY, {}, {}
        self.paid_out = set()
        # By entry: what was written off of the items that it booked.
        self.written_off = defaultdict(Counter)
        self.table = {"by_value_date": self.chance(0.5), "with_accounts": self.chance(0.6)}

    def chance(self, share):
        return self.random.random() < share

    def go(self, day):
        self.today = max(day, self.today)
        self.market.clock.set(at(self.today, 9))

    def do(self, function, *arguments):
        """Run one of the gateway's transactions. Now and then the gateway dies in it, and it is done again."""
        if self.chance(0.004):
            with suppress(PowerCut), self.market.context.write() as (connection, master_data):
                function(connection, master_data, *arguments)
                raise PowerCut
            self.market.restart()
            self.seen["restart"] += 1
        with self.market.context.write() as (connection, master_data):
            return function(connection, master_data, *arguments)

    # What must hold

    def check(self, step, since=None):
        """Compare the model with the accounts, the ledger and the journal, whose rows from `since` on are read anew."""
        self.seen[step] += 1
        since, ledger_micro = since or self.today, self.market.ledger_micro()
        with self.market.context.read() as (connection, master_data):
            self.accounts = member_accounts(connection, master_data)
            self.journal_by_day = {day: own for day, own in self.journal_by_day.items() if day < since}
            for row in journal_entries(connection, master_data, since, self.today):
                sign = (row.debit == "members") - (row.credit == "members")
                self.journal_by_day.setdefault(row.day, Counter())[row.member] += sign * row.amount_micro
        for member in NAMES:
            account = self.accounts[member]
            found = {
                "open": sum(map(account.open_micro, account.items)),
                "ledger": -ledger_micro[member],
                "journal": sum(own[member] for own in self.journal_by_day.values()),
            }
            assert found == dict.fromkeys(found, self.owed[member] * CENT), f"{member}'s balance after {step}"
            free_micro = account.free_micro()
            assert len({amount > 0 for amount in free_micro.values()}) < 2, f"{member} owes and is owed after {step}"
            debts = {account.items[reference].kind for reference, amount in free_micro.items() if amount > 0}
            # Only money that was paid out can become a debt that is on no document.
            assert debts <= {"statement", "fee", "opening", "payment" * (member in self.paid_out)}, (
                f"{member} has a debt on no document after {step}"
            )

    def check_the_end(self):
        """Every movement counts once, so the bank's account in the journal is the real one but for strangers' money."""
        assert all(one.booked for one in self.movements if one.shares), "a payment counts not at all"
        with self.market.context.read() as (connection, master_data):
            rows = journal(connection, master_data, FIRST_DAY - timedelta(1), self.today, "en").decode("utf-8-sig")
        balances = Counter()
        for row in csv.DictReader(io.StringIO(rows)):
            balances[row["debit"]] += 100 * Decimal(row["amount"])
            balances[row["credit"]] -= 100 * Decimal(row["amount"])
        assert balances["bank"] == sum(one.cents for one in self.movements if one.shares)
        assert not any(account.waiting for account in self.accounts.values()), "an order waits for good"
        assert balances["members"] == 0 and not any(self.owed.values()), f"no one asks for {self.owed}"
        assert all(account.is_settled for account in self.accounts.values())

    # Bills

    def issue(self, step, statements):
        for one in statements:
            self.owed[one.member] -= one.total_micro // CENT
        self.check(step)

    def bill(self, period):
        """Amounts are often equal, since that is when a payment is mistaken for another."""
        kwh = {member: self.random.choice([48, 48, 48, 24, self.random.randint(6, 300)]) for member in self.members}
        kwh["roof"] = self.random.choice([-48, -sum(kwh.values()), -sum(kwh.values()), 24])
        self.billed[period] = kwh
        self.issue("bill", self.market.bill(period, kwh))

    def correct(self):
        period = self.random.choice(list(self.billed)[-4:])
        member = self.random.choice(list(self.billed[period]))
        self.issue("correction", self.market.correct(period, {member: self.random.choice([-48, -12, -3, 5, 48])}))

    def open_with_a_balance(self, member):
        cents = self.random.choice([4250, 576, -1000])
        self.do(account_changes.add_opening_balance, member, OpeningBalance(amount_micro=-cents * CENT), self.today)
        self.owed[member] += cents
        self.check("opening balance")

    def decide_item(self, member, reference, decision):
        self.do(account_changes.decide_item, member, reference, ItemDecision(decision=decision), self.today)

    def write_off(self, member):
        for reference, free_micro in list(self.accounts[member].free_micro().items())[:1]:
            self.decide_item(member, reference, "write_off")
            self.owed[member] -= free_micro // CENT
            if not (item := self.accounts[member].items[reference]).by_hand:
                self.written_off[item.entry][member] += free_micro // CENT
            self.check("write-off")

    # The bank

    def move(self, day, shares, text="", **facts):
        self.movements.append(Movement(day, shares, text, numbers=(len(self.movements),), **facts))
        return self.movements[-1]

    def order(self, kind, *, calm=False):
        """Make a SEPA file, and have the bank carry it out and send some of it back."""
        try:
            file = self.do(sepa_files.make_file, kind, self.market.context.now_s())
        except Conflict:
            return
        if not calm and self.chance(0.04):
            self.do(sepa_files.withdraw_file, file, self.market.context.now_s())
            self.check("withdrawal")
            return
        with self.market.context.read() as (connection, _):
            content = sepa_files.file_content(connection, file)
        root, back = etree.fromstring(content), []
        day = date.fromisoformat(root.findtext(".//{*}ReqdColltnDt") or root.findtext(".//{*}ReqdExctnDt/{*}Dt"))
        for one in payments_in(content):
            shares, facts = (
                {OWNERS[one["iban"]]: int(100 * Decimal(one["amount"]))},
                {"iban": one["iban"], "file": file},
            )
            made = self.move(
                max(day, self.today + timedelta(1)), shares, one["text"], end_to_end=one["end_to_end"], **facts
            )
            self.paid_out |= {member for member, cents in shares.items() if cents < 0}
            back += [made] * (not calm and self.chance(0.15 if made.cents > 0 else 0.04))
        for orders in [back] if len(back) > 1 and self.chance(0.5) else [[one] for one in back]:
            self.send_back(orders)
        self.check(kind)

    def send_back(self, orders):
        first, shares = orders[0], Counter()
        for one in orders:
            shares.subtract(one.shares)
        (member,) = first.shares
        detail = "as one" if len(orders) > 1 else self.random.choice(["all", "all", "account", "mandate", "nothing"])
        facts = {
            "all": {"text": first.text, "iban": first.iban, "end_to_end": first.end_to_end},
            "account": {"iban": first.iban},
            "mandate": {"text": f"Ruecklastschrift Mandat M-{member}" * (first.cents > 0)},
        }.get(detail, {})
        facts["reason"] = self.random.choice(["AM04"] * 15 + ["AC04"]) if detail == "all" else ""
        fee = self.random.choice([0, 300, 50]) if first.cents > 0 else 0
        day = first.day + timedelta(self.random.choice([0, 2, 5, 40]))
        self.move(day, dict(shares), others=-fee, returns=tuple(one.end_to_end for one in orders), **facts)
        self.seen[f"return, detail: {detail}"] += 1

    # Members

    def debts(self, member):
        """Return what a member's account asks it to transfer, in cents by reference."""
        account = self.accounts[member]
        return {claim.reference: claim.amount_micro // CENT for claim in account.to_transfer(has_mandate=False)}

    def pay(self, member):
        if not (debts := self.debts(member)) or self.chance(0.25):
            return
        reference, day = self.random.choice(list(debts)), self.today + timedelta(self.random.randint(1, 20))
        cents, iban = debts[reference], IBANS.get(member, "") * self.chance(0.8)
        number = next(iter(self.accounts[member].items[reference].documents), reference)
        text = self.random.choice([reference, reference, f"Rechnung {number}", "Strom"])
        way = self.random.choice(
            ["exact"] * 4 + ["all", "partial", "too much", "double", "joint", "by hand", "by hand"]
        )
        way = "by hand" if list(debts.values()).count(cents) > 1 and self.chance(0.5) else way
        others = [other for other in NAMES if other != member and self.debts(other)]
        self.seen[f"payment: {way}"] += 1
        if way == "joint" and others:
            other = self.random.choice(others)
            theirs, their_cents = next(iter(self.debts(other).items()))
            self.move(day, {member: cents, other: their_cents}, f"{reference} {theirs}", iban=iban)
        elif way == "by hand" and not self.accounts[member].waiting:
            self.enter_by_hand(
                member, reference, self.move(self.today + timedelta(1), {member: cents}, text, iban=iban)
            )
        else:
            amounts = {"all": sum(debts.values()), "partial": cents // 2 + 1, "too much": cents + 424}
            for later in (0, self.random.choice([0, 1, 3, 30])) if way == "double" else (0,):
                self.move(day + timedelta(later), {member: amounts.get(way, cents)}, text, iban=iban)

    def enter_by_hand(self, member, reference, movement):
        named = f"{reference} no {movement.numbers[0]}"
        payment = PaymentRequest(reference=named, member=member, amount_micro=movement.cents * CENT)
        for _ in range(self.random.choice([1, 1, 2])):
            self.do(account_changes.add_payment, payment, self.market.context.now_s())
        movement.by_hand = True
        self.owed.subtract(movement.shares)
        self.check("payment by hand")
        assert not self.accounts[member].open_micro(reference), "a payment by hand went to another bill"

    # The treasurer

    def count(self, entry, movements, fees=None):
        """Note that an entry is booked. A payment that was entered by hand counts already."""
        self.booked[entry] = movements, fees or {}
        self.owed.update(fees)
        for one in movements:
            assert not one.booked, f"{one} is booked twice"
            one.booked = True
            self.owed.subtract({} if one.by_hand else one.shares)

    def upload(self):
        """Upload all up to today, and some days again that the last statement had."""
        first = self.uploaded_until + timedelta(self.random.choice([1, 1, -3, -20]))
        shown = sorted((one for one in self.movements[-80:] if first <= one.day <= self.today), key=lambda one: one.day)
        self.uploaded_until = self.today
        if not shown:
            return
        lines = bank.as_batches(shown) if self.chance(0.4) else shown
        format = self.random.choice([52, 53, 53, 54, "csv", "csv", "mt940"])
        if isinstance(format, int):
            content = bank.camt(lines, format)
        else:
            content = bank.table(lines, **self.table) if format == "csv" else bank.mt940(lines)
        self.do(reconciliation.take_statement, read_statement(content, "statement"), "statement")
        since = shown[0].day - timedelta(1)
        with self.market.context.read() as (connection, _):
            rows = connection.execute(_ENTRIES.where(_E.day >= since)).all()
        for row in rows:
            movements = [self.movements[number] for number in bank.numbers_in(row.details["text"])]
            if row.id not in self.entry_ids and row.state == "booked":
                self.count(row.id, movements)
            elif row.id not in self.entry_ids and row.state == "doubtful":
                # A treasurer who is not warned would take it for a new payment.
                repeats = any(movements == earlier for earlier, _ in self.booked.values())
                assert row.seen_before or not repeats, f"{movements} would be booked twice"
                self.doubtful[row.id] = row.day, movements
            elif row.state == "aside":
                self.doubtful.pop(row.id, None)
        self.entry_ids |= {row.id for row in rows}
        self.check(f"upload: {format}", since)
        waiting = [one for _, movements in self.doubtful.values() for one in movements]
        lost = [one for one in shown if one.shares and not one.booked and one not in waiting]
        assert not lost, f"{lost} is neither booked nor asked about"

    def truth_about(self, entry, movements):
        """Return the decision of a treasurer who knows what really happened."""
        first, shares = movements[0], Counter()
        for one in movements:
            shares.update(one.shares)
        itemised = (other for _, others in self.doubtful.values() if len(others) == 1 for other in others)
        if (
            not shares
            or any(one.booked for one in movements)
            or (len(movements) > 1 and any(map(movements.count, itemised)))
        ):
            return {"decision": "aside"}
        if first.returns:
            return {"decision": f"return:{','.join(first.returns)}", "fee": self.random.choice(["borne", "invoiced"])}
        if first.by_hand:
            with self.market.context.read() as (connection, master_data):
                offered = entry_views.entry_choices(connection, master_data, entry).by_hand
            return {"decision": next(f"same:{one.id}" for one in offered if one.member in shares)}
        # Members' own transfers may have been taken for all of a file's debits. The file's total is then split.
        waiting = (order.file for account in self.accounts.values() for order in account.waiting)
        if len(movements) > 1 and first.file in waiting:
            return {"decision": f"file:{first.file}"}
        if len(shares) == 1:
            return {"decision": f"{'member' if first.cents > 0 else 'payment'}:{next(iter(shares))}"}
        return {"decision": "split", "parts": [{"member": m, "amount_micro": c * CENT} for m, c in shares.items()]}

    def decide(self, entry):
        day, movements = self.doubtful.pop(entry)
        body, fees, first = Decision.model_validate(self.truth_about(entry, movements)), Counter(), movements[0]
        self.do(reconciliation.decide, entry, body, self.today)
        if body.decision == "aside":
            self.seen["decision: aside"] += 1
            return
        for position, order in enumerate(first.returns if body.fee == "invoiced" else ()):
            payer = next(next(iter(one.shares)) for one in self.movements if one.end_to_end == order)
            fees[payer] += (-first.others + len(first.returns) - 1 - position) // len(first.returns)
        self.count(entry, movements, fees)
        self.check(f"decision: {body.decision.partition(':')[0]}", day)

    def decide_all(self):
        for entry in sorted(self.doubtful, key=lambda entry: (self.doubtful[entry][0], entry)):
            self.decide(entry)

    def undo(self):
        """Take a recent booking back, to decide on it again."""
        entry = self.random.choice(list(self.booked)[-6:])
        movements, fees = self.booked.pop(entry)
        self.do(reconciliation.decide, entry, Decision(decision="undo"), self.today)
        self.owed.subtract(fees)
        self.owed.update(self.written_off.pop(entry, {}))
        for one in movements:
            one.booked = False
            self.owed.update({} if one.by_hand else one.shares)
        self.doubtful[entry] = movements[0].day - timedelta(1), movements
        self.check("undo", movements[0].day - timedelta(1))

    # The calendar

    def live_month(self, period):
        """Bill a period, and live through the month after it."""
        start = ends_of(period)[1] + timedelta(1)
        self.go(start)
        if not self.billed and self.chance(0.7):
            self.open_with_a_balance(self.random.choice(NAMES))
        self.bill(period)
        if len(self.members) > 3 and self.chance(0.04):
            self.market.leave(self.members.pop(self.random.randrange(len(self.members) - 1)), start - timedelta(1))
            self.seen["leaver"] += 1
        for day in (3, 27):
            if self.chance(0.1):
                self.correct()
            if day == 3 or self.chance(0.2):
                self.order("direct-debits")
                self.order("transfers")
            for member in NAMES if day == 3 else ():
                self.pay(member)
            if self.chance(0.15):
                cents = self.random.choice([-490, -576, -15000, 1200])
                self.move(self.today + timedelta(self.random.randint(1, 9)), {}, "Miete", others=cents)
            self.go(start + timedelta(self.random.randint(4, 20) if day == 3 else day))
            if day == 27 or self.chance(0.4):
                self.upload()
                if self.booked and self.chance(0.08):
                    self.undo()
                if self.chance(0.85):
                    self.decide_all()
        if self.chance(0.05):
            self.write_off(self.random.choice(NAMES))

    def wind_up(self):
        """Everyone leaves, and does as it is asked. That must settle every account."""
        for member in self.members:
            self.market.leave(member, ends_of(list(self.billed)[-1])[1])
        for _ in range(3):
            self.go(self.today + timedelta(75))
            self.upload()
            self.decide_all()
            if not any(self.owed.values()) and all(account.is_settled for account in self.accounts.values()):
                break
            self.settle_up()
        self.check("the end", FIRST_DAY - timedelta(1))
        self.check_the_end()

    def settle_up(self):
        with self.market.context.read() as (connection, master_data):
            reminded = {member for member, _ in to_remind(connection, master_data, self.market.context.now_s())}
        for member in NAMES:
            for reference in [one for one, micro in self.accounts[member].free_micro().items() if micro < 0]:
                if member in IBANS:
                    self.decide_item(member, reference, "order")
                else:
                    self.write_off(member)
        self.order("direct-debits", calm=True)
        self.order("transfers", calm=True)
        for member in sorted(reminded):
            if debts := self.debts(member):
                self.move(self.today + timedelta(1), {member: sum(debts.values())}, next(iter(debts)))


def live(market, seed, months):
    """Play one life, and return how often each thing happened in it."""
    life, day = Life(market, seed), FIRST_DAY
    for _ in range(months):
        life.live_month(month_of(day))
        day = ends_of(month_of(day))[1] + timedelta(1)
    life.wind_up()
    return life.seen
