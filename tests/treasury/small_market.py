"""A market without a server or a chain, so that a test takes milliseconds. Amounts in its tests are in cents.

On 29 and 30 November 2026 Ahorn takes 1 kWh an hour and Birke 0.5, all from the roof. They buy at 0.10 with 20 % VAT,
so Ahorn owes 4.80 + 0.96 and Birke 2.40 + 0.48. The roof sells 72 kWh at 0.07 and gets 5.04. Only Ahorn has a mandate.
"""

import sqlite3
from contextlib import closing, nullcontext
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from types import SimpleNamespace

from sqlalchemy import select

from peerwatt.community.parse import parse_spec
from peerwatt.settlement.clearing import clear
from peerwatt_platform.gateway.billing.closing import bill_period
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.market.import_community import CommunityFile, Founding, take_in
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.market.settling import finalise_day, settle_day
from peerwatt_platform.gateway.members.changes import change_details, change_settings
from peerwatt_platform.gateway.metering import readings
from peerwatt_platform.gateway.models.days import Readings
from peerwatt_platform.gateway.models.terms import MemberDetails, Settings
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import Database
from tests.gateway.helpers import at
from tests.helpers import community_keys
from tests.treasury.statements import IBANS, OWN_IBAN

CENT = 10_000
NOVEMBER = "2026-11"
MEMBERS = [
    {"id": "ahorn", "load": 1, "iban": IBANS[0], "mandate": {"id": "M-1", "signed": date(2026, 1, 15)}},
    {"id": "birke", "load": 1, "iban": IBANS[1]},
    {"id": "roof", "generation": 1, "iban": IBANS[2]},
]
MARKET = {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.1, "sell_price": 0.07, "no_worse_off": False}
KEYS = {
    "market": MARKET,
    "tariffs": {"flat": {"import_price": 0.3, "export_price": 0.05}},
    "billing": {"vat_percent": 20, "iban": OWN_IBAN, "creditor_id": "DE98ZZZ09999999999"},
}


def nov(day):
    return date(2026, 11, day)


def dec(day):
    return date(2026, 12, day)


def cents(amount_micro):
    return amount_micro / CENT


@dataclass
class Batch:
    number: int
    subject: object
    revision: int
    amounts_micro: dict
    deadline_s: int
    state: str = "pending"
    objected: bool = False
    open_demands: int = 0

    def ready(self, now_s):
        return now_s >= self.deadline_s


class PaperLedger:
    """It keeps what it is told, and the latest final batch of each subject counts."""

    version, predecessor, contract = 2, None, "0x2"

    def __init__(self, clock):
        self.now_s, self.window_s, self.batches, self.payments, self.joined = clock, 0, [], [], set()
        self.node = SimpleNamespace(settled_head=str)

    @property
    def contracts(self):
        first = dict.fromkeys(("takes_net_readings", "predates_documents", "can_move"), self.version == 1)
        return SimpleNamespace(current=SimpleNamespace(version=self.version, **first))

    def _ignore(self, *_):
        pass

    commit = attest = leave = compensation = _ignore
    remembering = nullcontext

    def contract_at(self, _):
        return self.contracts.current

    def join(self, parties, _):
        self.joined.update(parties)

    def _open(self, subject, revision, amounts_micro):
        self.batches.append(
            Batch(len(self.batches) + 1, subject, revision, amounts_micro, self.now_s() + self.window_s)
        )
        return self.batches[-1]

    def propose(self, period):
        cleared = clear(period.terms, period.readings)
        net_micro = (cleared.earned_micro - cleared.paid_micro).sum(axis=1).tolist()
        return self._open(
            period.timeline.start_s, period.revision, dict(zip(period.terms.parties, net_micro, strict=True))
        )

    def propose_transfer(self, period, transfer, revision):
        return self._open((period, transfer.kind), revision, transfer.amounts_micro)

    def batch(self, number):
        return self.batches[number - 1]

    def finalise(self, number):
        self.batch(number).state = "final"

    def totals(self, number):
        return {party: SimpleNamespace(amount_micro=own) for party, own in self.batch(number).amounts_micro.items()}

    def record_payment(self, reference, member, amount_micro):
        self.payments.append((reference, member, amount_micro))

    def balances(self, parties=None):
        final = {batch.subject: batch.amounts_micro for batch in self.batches if batch.state == "final"}
        moves = [*final.values(), *({member: amount} for _, member, amount in self.payments)]
        return {party: sum(own.get(party, 0) for own in moves) for party in parties or self.joined}


class SmallMarket(LiveMarket):
    def __init__(self, folder):
        clock = ManualClock(at(dec(1), 9))
        super().__init__(Database(folder), clock, PaperLedger(clock))
        self._kept = {}
        with self.database.write() as connection:
            schema.metadata.create_all(connection)
            file = CommunityFile(Path("street"), parse_spec(community_keys(MEMBERS, **KEYS)), None)
            take_in(connection, file, Founding(nov(29), 60), clock())
        self.keep("founded")
        self.settle(nov(29))
        self.settle(nov(30))
        self.keep("settled")
        bill_period(self, NOVEMBER)
        self.keep("billed")

    def __call__(self, function, *arguments, **keys):
        """Call a function that takes a connection and the master data."""
        with self.write() as (connection, master_data):
            return function(connection, master_data, *arguments, **keys)

    def plain(self, function, *arguments, **keys):
        """Call a function that takes a connection."""
        with self.database.write() as connection:
            return function(connection, *arguments, **keys)

    def keep(self, name):
        with closing(self.database.engine.raw_connection()) as own:
            own.driver_connection.backup(copy := sqlite3.connect(":memory:"))
        self._kept[name] = copy, self(lambda _, master_data: master_data), deepcopy(self.ledger.batches)

    def back_to(self, name):
        copy, self._master_data, batches = self._kept[name]
        # A failed test may have left a query half read.
        self.database.engine.dispose()
        with closing(self.database.engine.raw_connection()) as own:
            copy.backup(own.driver_connection)
        self.clock, self.carried_at_block = ManualClock(at(dec(1), 9)), None
        self.ledger = PaperLedger(self.clock)
        self.ledger.batches, self.ledger.joined = deepcopy(batches), {member["id"] for member in MEMBERS}
        return self

    def close(self):
        self.database.close()
        for copy, _, _ in self._kept.values():
            copy.close()

    def go(self, day, hour=9):
        self.clock.set(at(day, hour))
        return self.now_s()

    def rows(self, table, *columns):
        with self.read() as (connection, _):
            return [tuple(row) for row in connection.execute(select(*table.c[columns]).order_by(*table.primary_key))]

    def execute(self, statement):
        self.plain(lambda connection: connection.execute(statement))

    def set(self, member=None, **keys):
        """Change a member's details, or else the settings."""
        self(change_details, member, MemberDetails(**keys)) if member else self(change_settings, Settings(**keys))

    def meter(self, day, **net_wh):
        with self.write() as (connection, master_data):
            for member, wh in net_wh.items():
                body = Readings(import_wh=[max(wh, 0)] * 24, export_wh=[max(-wh, 0)] * 24)
                sent = readings.sent_of(body, day, master_data.calendar.timeline(day), self.now_s())
                readings.store(connection, master_data, member, [sent], "operator", self.now_s())

    def settle(self, day, **net_wh):
        """Meter a day and make it final. The roof feeds in what the two take, unless it is given."""
        net_wh = {"ahorn": 1000, "birke": 500} | net_wh
        self.meter(day, **{"roof": -sum(net_wh.values())} | net_wh)
        settle_day(self, day)
        finalise_day(self, day)
