"""Members' own keys on the ledger. A key is replaced only with its own signature, or by a recovery after a wait.

The second contract keeps a recovery itself. For a market on the first, the gateway keeps it, with the same wait.
"""

from eth_account import Account
from eth_account.messages import encode_defunct
from sqlalchemy import Connection, select, update

from peerwatt.community.spec import SHARED_STORAGE
from peerwatt.errors import InputError
from peerwatt.messages import at_key
from peerwatt.timeline import DAY_S
from peerwatt_platform.gateway.errors import Conflict, NotFound
from peerwatt_platform.gateway.market.live import LiveMarket
from peerwatt_platform.gateway.members.key_recoveries import PendingKey, pending_keys, put_pending_key
from peerwatt_platform.gateway.members.member_views import key_message
from peerwatt_platform.gateway.models.days import StepResult
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import get_meta, put_meta
from peerwatt_platform.labels import message

_FIRST_CONTRACTS_WAIT_S = 7 * DAY_S
_KEY_EVENTS = ("KeySet", "RecoveryStarted", "RecoveryStopped")


def attach_key(market: LiveMarket, member: str, address: str, signature: str) -> None:
    """Attach a first key at once. Start a recovery for another, since a token alone must not take an account over."""
    with market.read() as (connection, master_data):
        signed, pending = key_message(master_data, member), pending_keys(connection).get(member)
    if member == SHARED_STORAGE:
        raise Conflict(message("own_key.shared"))
    try:
        signer = Account.recover_message(encode_defunct(text=signed), signature=signature)
    except Exception:
        # The libraries beneath raise errors of many kinds for bytes that are no signature.
        signer = ""
    if signer.lower() != address.lower():
        raise InputError(at_key("signature", message("own_key.signature", text=signed)))
    market.enrol([member])
    ledger = market.ledger
    kept_here = not ledger.contracts.current.has_recovery
    if (present := ledger.key_of(member)) not in (None, signer) and kept_here:
        if pending is None or pending.address != signer:
            due_s = ledger.now_s() + max(_FIRST_CONTRACTS_WAIT_S, ledger.window_s)
            pending = PendingKey(address=signer, due_s=due_s, replaces=present)
        _store(market, member, pending)
        return
    if present is None:
        ledger.set_key(member, signer)
    elif present != signer:
        ledger.start_recovery(member, signer)
    _store(market, member, pending if kept_here else None)


def stop_recovery(market: LiveMarket, member: str) -> None:
    """Keep the member's present key."""
    with market.read() as (connection, _):
        if member not in pending_keys(connection):
            raise NotFound(message("own_key.none_waiting"))
    market.ledger.stop_recovery(member)
    _store(market, member, None)


def recoveries_due(market: LiveMarket, connection: Connection) -> list[str]:
    """List the members whose new key has waited long enough."""
    pending = pending_keys(connection)
    now_s = market.ledger.now_s() if pending else 0
    return [member for member, key in pending.items() if key.due_s <= now_s]


def finish_recovery(market: LiveMarket, member: str) -> StepResult:
    """Replace a member's key by the one that has waited."""
    with market.read() as (connection, _):
        pending, ledger = pending_keys(connection).get(member), market.ledger
    if pending is not None and pending.replaces is None:
        ledger.finish_recovery(member)
    elif pending is not None and pending.replaces == ledger.key_of(member) and pending.due_s <= ledger.now_s():
        # After a move this starts the new contract's own wait.
        ledger.set_key(member, pending.address)
    _store(market, member, None)
    return StepResult(step="recover", subject=member, outcome="done", summary=message("own_key.wait_over"))


def follow_keys(market: LiveMarket) -> None:
    """Copy what members have done with their keys on the chain itself, so that their pages show it."""
    ledger, head = market.ledger, market.ledger.head().number
    with market.read() as (connection, master_data):
        seen, pending = get_meta(connection, "keys_seen_block"), pending_keys(connection)
        with_keys = list(
            connection.scalars(select(schema.members.c.id).where(schema.members.c.key_address.is_not(None)))
        )
    if seen == head:
        return
    if seen is not None:
        events = ledger.node.events(ledger.register, seen + 1, head)
        with_keys = ledger.names([event.values["account"] for event in events if event.name in _KEY_EVENTS])
    for member in set(with_keys) & master_data.tenures.keys():
        kept = pending.get(member)
        _store(market, member, kept if kept and kept.replaces else None)
    with market.write(beside_others=True) as (connection, _):
        put_meta(connection, "keys_seen_block", head)


def _store(market: LiveMarket, member: str, kept: PendingKey | None) -> None:
    """Copy the chain's key and recovery. `kept` is the gateway's own recovery, which a new key ends."""
    address, recovery = market.ledger.key_of(member), market.ledger.recovery_of(member)
    if recovery is not None:
        kept = PendingKey(address=recovery.key, due_s=recovery.due_s)
    elif kept is not None and kept.replaces != address:
        kept = None
    with market.write(beside_others=True) as (connection, _):
        connection.execute(update(schema.members).where(schema.members.c.id == member).values(key_address=address))
        put_pending_key(connection, member, kept)
