"""Move a market of the first release to the second contract, at the end of a billing period.

The operator's confirmation is stored first. The move is then a step that stays due until it is done, so a kill at any
point only delays it.
"""

from datetime import date

from sqlalchemy import Connection, delete

from peerwatt.messages import at_key
from peerwatt_platform.gateway.billing.periods import Periods
from peerwatt_platform.gateway.errors import Conflict
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.contract_version import put_second_contract_from, second_contract_from
from peerwatt_platform.gateway.members.master_data import BEGINNING, ONE_DAY, MasterData, changes_from
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.models.ledger import MoveView
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Ledger

SUBJECT = "contract"


def _first_day(connection: Connection, master_data: MasterData) -> date:
    """Return the first day of the first billing period that has no frozen day."""
    if (free := changes_from(connection)) == BEGINNING:
        return BEGINNING
    return Periods(connection, master_data).of(free - ONE_DAY).last_day + ONE_DAY


def _shown_day(connection: Connection, master_data: MasterData) -> date:
    """Return the first market day that the new contract takes, or would take."""
    return max(second_contract_from(connection) or _first_day(connection, master_data), master_data.settings.first_day)


def move_view(market: LiveMarket) -> MoveView:
    """Return how far the move has come, with the balances on both contracts."""
    ledger, old = market.ledger, market.ledger.predecessor
    with market.read() as (connection, master_data):
        first_day = _shown_day(connection, master_data)
        confirmed = bool(get_meta(connection, "move_confirmed"))
    if not ledger.contracts.current.can_move and old is None:
        return MoveView(state="current", first_day=None, old_contract=None, balances=[])
    if old is None:
        state = "moving" if confirmed else "possible"
        return MoveView.model_validate(
            {"state": state, "first_day": first_day, "old_contract": ledger.contract, "balances": []}
        )
    waiting, carried_micro = ledger.carried()
    rows = [
        {"party": party, "old_micro": amount_micro, "carried_micro": carried_micro.get(party, 0)}
        for party, amount_micro in old.balances().items()
    ]
    state = "carrying" if waiting else "moved"
    return MoveView.model_validate(
        {"state": state, "first_day": first_day, "old_contract": old.contract, "balances": rows}
    )


def confirm_move(market: LiveMarket, first_day: date) -> None:
    """Store the operator's confirmation. Refuse it if `first_day`, which the operator was shown, is out of date."""
    with market.write() as (connection, master_data):
        if not (can_move := market.ledger.contracts.current.can_move) and market.ledger.predecessor is None:
            raise Conflict(message("closing.moved_already"))
        if first_day != (possible := _shown_day(connection, master_data)):
            raise Conflict(at_key("first_day", message("closing.moves_from", day=possible)))
        if can_move:
            put_meta(connection, "move_confirmed", True)


def is_due(market: LiveMarket, connection: Connection) -> bool:
    """Say whether the move is confirmed and not made, or the old contract has balances to carry over."""
    if get_meta(connection, "move_confirmed"):
        return True
    if (ledger := market.ledger).predecessor is None or market.carried_at_block == (block := ledger.head().number):
        return False
    waiting, carried_micro = ledger.carried()
    if waiting:
        return waiting.ready(ledger.now_s()) or waiting.state != "pending"
    if any(carried_micro.get(party, 0) != amount for party, amount in ledger.predecessor.balances().items()):
        return True
    market.carried_at_block = block
    return False


def move(market: LiveMarket, subject: str) -> StepResult:
    """Make the confirmed move, or else carry the old contract's balances over."""
    with market.read() as (connection, master_data):
        confirmed, first = get_meta(connection, "move_confirmed"), _first_day(connection, master_data)
    if not confirmed:
        market.ledger.carry_balances()
        return StepResult(step="move", subject=subject, outcome="done", summary=message("closing.carried"))
    market.ledger.move(0 if first == BEGINNING else master_data.calendar.timeline(first).start_s)
    market.final_balances(())
    with market.write() as (connection, master_data):
        note_ledger(connection, master_data, market.ledger)
        connection.execute(delete(schema.meta).where(schema.meta.c.name == "move_confirmed"))
    return StepResult(step="move", subject=subject, outcome="done", summary=message("closing.moved"))


def is_the_ledger(connection: Connection, ledger: Ledger) -> bool:
    """Say whether the database belongs to this ledger. After a kill during a move, it names the old contract."""
    known = get_meta(connection, "ledger")
    return not known or known in [_identity(one) for one in (ledger, ledger.predecessor) if one]


def note_ledger(connection: Connection, master_data: MasterData, ledger: Ledger) -> None:
    """Store which ledger the database belongs to, and from which day it is on the second contract."""
    put_meta(connection, "ledger", _identity(ledger))
    if not ledger.contracts.current.can_move:
        put_second_contract_from(
            connection, master_data.calendar.day_at(ledger.opens_s) if ledger.opens_s else BEGINNING
        )


def _identity(ledger: Ledger) -> dict[str, int | str]:
    return {"chain_id": ledger.chain_id, "contract": ledger.contract}
