"""The database and the ledger, side by side."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from itertools import groupby

from sqlalchemy import Connection, select

from peerwatt_platform.gateway.clock import Clock
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import BEGINNING, MasterData
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import Database, put
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Ledger


class LiveMarket(Context):
    """A `Context` with the ledger. Only the workers have one."""

    def __init__(self, database: Database, clock: Clock, ledger: Ledger) -> None:
        super().__init__(database, clock)
        self.ledger = ledger
        # The block at which the old contract's balances were last found to be carried over.
        self.carried_at_block: int | None = None

    def on_first_contract(self, master_data: MasterData, day: date) -> bool:
        """Say whether a day is on a version-1 contract, which takes a single net reading for each party."""
        return self.ledger.contract_at(master_data.calendar.timeline(day).start_s).takes_net_readings

    def final_balances(self, parties: Iterable[str] | None = None) -> dict[str, int]:
        """Return the balances once the chain will keep them, so that the database never records what is undone."""
        self.ledger.node.settled_head(self.ledger.contract)
        if self.ledger.predecessor:
            self.ledger.node.settled_head(self.ledger.predecessor.contract)
        return self.ledger.balances(parties)

    def enrol(self, parties: Iterable[str], on: date | None = None) -> None:
        """Open the ledger's accounts for `parties`, and close those of everyone who has left before `on`.

        This is put off until it is needed, since until then the operator may still change who joins and leaves when.
        """
        with self.read() as (connection, master_data):
            has_left = {row.party: row.has_left for row in connection.execute(select(schema.enrolled))}
        spans, timeline = master_data.roster_spans, master_data.calendar.timeline
        new = sorted((spans[party].first_day, party) for party in parties if party not in has_left)
        for first_day, group in groupby(new, key=lambda entry: entry[0]):
            since_s = 0 if first_day == BEGINNING else timeline(first_day).start_s
            self.ledger.join([party for _, party in group], since_s)
        changed = dict.fromkeys((party for _, party in new), False)
        for party in [party for party, gone in has_left.items() if not gone]:
            if on is not None and (last_day := spans[party].last_day) is not None and last_day < on:
                self.ledger.leave(party, timeline(last_day).end_s)
                changed[party] = True
        if changed:
            with self.write(beside_others=True) as (connection, _):
                put(connection, schema.enrolled, [{"party": p, "has_left": gone} for p, gone in changed.items()])


def copy_balances(connection: Connection, balances_micro: dict[str, int]) -> None:
    """Store the ledger's balances, so that requests can show them without asking the chain."""
    put(connection, schema.balances, [{"party": p, "balance_micro": amount} for p, amount in balances_micro.items()])


def money(amount_micro: int, master_data: MasterData) -> str:
    """Give an amount with its currency, for a message."""
    amount = Decimal(f"{amount_micro / 1e6:.{master_data.settings.currency_decimals}f}")
    return message("settling.money", amount=amount, currency=master_data.constants.currency)
