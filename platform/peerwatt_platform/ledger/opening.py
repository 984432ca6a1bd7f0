"""The steps of opening a ledger's folder: its lock, its node, its keys and, the first time, its contract."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import rlp
from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak
from filelock import FileLock, Timeout

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.errors import LedgerError, Refused
from peerwatt_platform.ledger.model import NO_ADDRESS, ROLES, from_hex
from peerwatt_platform.ledger.node import EmbeddedNode, Node, Reverted
from peerwatt_platform.ledger.version1 import layout as version1


def lock(folder: Path, wait_s: float) -> Any:
    """Lock a folder against a second writer."""
    try:
        return FileLock(folder / files.LOCK, thread_local=False).acquire(timeout=wait_s)
    except Timeout:
        raise LedgerError(f"{folder}: another process is writing to this ledger") from None


def node_of(
    folder: Path,
    deployment: files.Deployment | None,
    rpc: str | None,
    clock: Callable[[], float],
    read_only: bool,
    timeout_s: float,
) -> Node:
    """Reach the node or open the embedded chain, and refuse one that is not the folder's."""
    deployed = deployment is not None and deployment.block is not None
    if read_only and not deployed:
        raise LedgerError(f"{folder}: no ledger here ({files.DEPLOYMENT} is missing or unfinished)")
    if deployment and deployment.embedded != (rpc is None):
        advice = "leave out --rpc" if deployment.embedded else "give its URL with --rpc"
        raise LedgerError(
            f"{folder}: this ledger is on {'the embedded chain' if deployment.embedded else 'a node'}; {advice}"
        )
    if rpc is None and deployed and not (folder / files.CHAIN).is_file():
        raise LedgerError(f"{folder / files.CHAIN}: the chain is missing")
    node = EmbeddedNode(folder / files.CHAIN, clock, read_only) if rpc is None else Node.at(rpc, timeout_s)
    if deployment and deployment.chain_id != node.chain_id:
        node.close()
        raise LedgerError(f"{folder}: the ledger is on chain {deployment.chain_id}, but {node.name} is {node.chain_id}")
    return node


def keys_of(folder: Path, deployment: files.Deployment | None, read_only: bool) -> files.Keys | None:
    """Read the folder's keys, or generate them for a new ledger."""
    try:
        keys = files.read(folder / files.KEYS, files.Keys)
    except PermissionError:
        if not read_only:
            raise
        keys = None
    if keys is None and not read_only:
        if deployment:
            raise LedgerError(f"{folder / files.KEYS}: the ledger's keys are missing; restore them from a backup")
        files.write(folder / files.KEYS, keys := files.Keys.generate())
    return keys


def first_contract_of(key: LocalAccount) -> str:
    """Return where a key's first transaction deploys. It is known beforehand, so a crash loses nothing."""
    return to_checksum_address(keccak(rlp.encode([from_hex(key.address), 0]))[12:])


def deploy_with(node: Node, key: LocalAccount, data: bytes, funder: LocalAccount | None) -> str:
    """Deploy as the first transaction of `key`, unless that is done."""
    if not node.code(contract := first_contract_of(key)):
        if node.nonce(key.address):
            raise LedgerError("an earlier attempt to deploy failed; start again in an empty folder")
        try:
            node.send(key, None, data, funder)
        except Reverted as revert:
            raise Refused("to be deployed", revert.args[0]) from None
    return contract


def deploy_auditor(node: Node, key: LocalAccount, funder: LocalAccount | None) -> str:
    """Deploy the contract that recomputes pages."""
    return deploy_with(node, key, from_hex(abi.artifact()["auditor_bytecode"]), funder)


def deploy(
    folder: Path,
    node: Node,
    keys: files.Keys,
    own_key: LocalAccount | None,
    settings: tuple[int, bool, str],
    version: int,
) -> files.Deployment:
    """Deploy a ledger's contracts, or finish an attempt that was cut short."""
    administrator, operator, authority, dno = (Account.from_key(keys.roles[role][0]) for role in ROLES)
    contract, embedded = first_contract_of(administrator), isinstance(node, EmbeddedNode)
    deployment = files.Deployment(format=version, embedded=embedded, chain_id=node.chain_id, contract=contract)
    first_block = 0
    if not node.code(contract):
        # An attempt that was cut short may have deployed the auditor, in a block that is not known.
        first_block = 0 if (folder / files.DEPLOYMENT).exists() else node.head().number
        files.write(folder / files.DEPLOYMENT, deployment)
        holders = [key.address for key in (administrator, own_key or operator, authority, dno)]
        if version == version1.VERSION:
            data = abi.deployment(*holders[1:], *settings, version=version)
        else:
            auditor = deploy_auditor(node, Account.from_key(files.derive(keys.secret, "auditor")), own_key)
            data = abi.deployment(auditor, holders, settings, (NO_ADDRESS, 0, 0))
        deploy_with(node, administrator, data, own_key)
    deployment.block = first_block
    files.write(folder / files.DEPLOYMENT, deployment)
    return deployment
