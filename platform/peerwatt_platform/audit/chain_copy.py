"""Extend the auditor's copy of the chain, and refuse a fork, a cut or a shifted clock."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from peerwatt.messages import joined
from peerwatt_platform.audit.records import LEDGER, BreachKind, Found, Records
from peerwatt_platform.audit.source import Source, Withheld
from peerwatt_platform.gateway.billing.head_signatures import is_signed
from peerwatt_platform.gateway.models.audit import AuditedChain, ChainBlock, SignedHead
from peerwatt_platform.labels import message
from peerwatt_platform.ledger import Ledger, Unavailable
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.connection import Connection
from peerwatt_platform.ledger.model import from_hex
from peerwatt_platform.ledger.node import EmbeddedNode

# How far the gateway's clock and the auditor's may differ.
CLOCK_TOLERANCE_S = 600
# Few enough that the members' page, which reads the copy, never waits long.
_BLOCKS_PER_COMMIT = 20


class Refusal(Found):
    """The gateway's chain does not continue the auditor's copy."""

    def __init__(self, kind: BreachKind, block_hash: str, said: str, **exhibits: Any) -> None:
        super().__init__(said, **exhibits)
        self.kind, self.block_hash = kind, block_hash


class ChainCopy:
    """The auditor's view of the chain.

    The embedded chain is replayed into the folder. Any other chain is read from the auditor's own node, at `rpc`.
    """

    def __init__(self, folder: Path, clock: Callable[[], float], rpc: str | None = None) -> None:
        self._folder, self._clock, self._rpc = folder / LEDGER, clock, rpc

    def open(self) -> Ledger:
        """Open the copy for reading."""
        return Ledger.open(self._folder, rpc=self._rpc, clock=self._clock, read_only=True)

    def follow(self, source: Source, records: Records) -> None:
        """Bring the copy up to the gateway's head, and note that head in `records`. Raise `Refusal` if it cannot."""
        asked_s, chain = int(self._clock()), source.chain()
        if not is_signed(chain.head, "operator"):
            raise Withheld(f"{source.url} gave a head whose signature does not match")
        if chain.embedded == bool(self._rpc):
            advice = "leave out --rpc" if chain.embedded else "give the URL of a node that you trust with --rpc"
            raise Unavailable(f"this ledger is on {'the embedded chain' if chain.embedded else 'a node'}; {advice}")
        self._folder.mkdir(mode=0o700, exist_ok=True)
        try:
            if chain.embedded:
                self._replay(source, records, chain.head)
            self._attach(records, chain)
        except Refusal as refusal:
            refusal.exhibits |= {
                "head_signed_before": records.chain and records.chain.head,
                "head_signed_now": chain.head,
            }
            raise
        records.chain, records.seen_s = chain, asked_s

    def _replay(self, source: Source, records: Records, head: SignedHead) -> None:
        """Fetch the new blocks and run their transactions. Raise `Refusal` if they do not continue the copy."""
        with closing(EmbeddedNode(self._folder / files.CHAIN, self._clock, read_only=False)) as node:
            own = node.head()
            if head.number < own.number and node.block_hash(head.number) == head.hash:
                raise Refusal("cut", head.hash, message("audit.cut", now=head.number, before=own.number))
            last_hash = own.hash
            for blocks in _batches(source, own.number + 1, head.number):
                last_hash = self._adopt(node, records, blocks, last_hash)
                if last_hash != blocks[-1].hash:
                    break
            if last_hash != head.hash:
                raise _fork(source, node, head)

    def _adopt(self, node: EmbeddedNode, records: Records, blocks: list[ChainBlock], last_hash: str) -> str:
        """Run blocks for as long as they continue the copy, in one commit. Return the hash of its last block."""
        try:
            for block in blocks:
                if block.parent != last_hash:
                    break
                self._require_timely(block, records)
                if not node.provider.adopt(from_hex(block.transaction), block.time_s, from_hex(block.hash)):
                    raise Refusal("invalid", block.hash, message("audit.invalid", block=block.number), block=block)
                last_hash = block.hash
        finally:
            node.provider.commit()
        return last_hash

    def _require_timely(self, block: ChainBlock, records: Records) -> None:
        """Refuse a block that is dated before the last round or in the future. Once refused, it stays so."""
        earliest_s, latest_s = records.seen_s - CLOCK_TOLERANCE_S, int(self._clock()) + CLOCK_TOLERANCE_S
        refused = any(breach.kind == "clock" and breach.block_hash == block.hash for breach in records.breaches)
        if refused or not earliest_s <= block.time_s <= latest_s:
            dated, seen, now = map(records.local, (block.time_s, records.seen_s, int(self._clock())))
            if block.time_s < earliest_s:
                said = message("audit.clock_behind", block=block.number, dated=dated, seen=seen)
            else:
                said = message("audit.clock_ahead", block=block.number, dated=dated, now=now)
            raise Refusal("clock", block.hash, said, block=block, last_round_s=records.seen_s)

    def _attach(self, records: Records, chain: AuditedChain) -> None:
        """Require the contract of the first round or the successor that it names, and a head signed by its operator."""
        head, before = chain.head, records.chain.head if records.chain else None
        if before is None:
            self._name_contract(chain, head.contract)
        with self.open() as ledger:
            moved = Ledger.on(Connection(ledger.node, self._clock, read_only=True), ledger.contract)
            if moved.contract != head.contract:
                said = message("audit.other_contract", now=head.contract, before=moved.contract)
                raise Refusal("contract", head.hash, said)
            if problems := list(moved.parts.move.problems()):
                raise Refusal("contract", head.hash, message("audit.wrong_move", problems=joined(problems)))
            if moved.contract != ledger.contract:
                self._name_contract(chain, moved.contract)
            if before and ledger.node.block_hash(before.number) != before.hash:
                raise Refusal("fork", head.hash, message("audit.fork", block=before.number))
            if ledger.node.block_hash(head.number) != head.hash:
                raise Unavailable(f"{ledger.node.name} does not have the gateway's block {head.number:,}")
            if head.signer not in moved.holders("operator"):
                raise Withheld(f"the gateway's head is signed by {head.signer}, which is not the operator")
            records.currency = ledger.currency

    def _name_contract(self, chain: AuditedChain, contract: str) -> None:
        where = {"chain_id": chain.head.chain_id, "block": chain.first_block, "predecessor_block": chain.first_block}
        files.write(
            self._folder / files.DEPLOYMENT, files.Deployment(embedded=chain.embedded, contract=contract, **where)
        )


def _batches(source: Source, first: int, last: int) -> Iterator[list[ChainBlock]]:
    """Fetch blocks, and yield them in batches of one commit."""
    while first <= last:
        blocks = source.blocks(first)[: last - first + 1]
        if not blocks or [block.number for block in blocks] != list(range(first, first + len(blocks))):
            raise Withheld(f"{source.url} does not give block {first:,}, though its head is block {last:,}")
        yield from (blocks[at : at + _BLOCKS_PER_COMMIT] for at in range(0, len(blocks), _BLOCKS_PER_COMMIT))
        first += len(blocks)


def _fork(source: Source, node: EmbeddedNode, head: SignedHead) -> Refusal:
    """Find the first block at which the two chains differ, and keep both versions of it."""
    same, differs = 0, min(head.number, node.head().number)
    while differs - same > 1:
        middle = (same + differs) // 2
        if [block.hash for block in source.blocks(middle)[:1]] == [node.block_hash(middle)]:
            same = middle
        else:
            differs = middle
    theirs = source.blocks(differs)[:1]
    ours = [ChainBlock(**block) for block in node.provider.export(differs, 1)]
    return Refusal("fork", head.hash, message("audit.fork", block=differs), in_the_copy=ours, at_the_gateway=theirs)
