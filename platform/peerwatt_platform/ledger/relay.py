"""A JSON-RPC proxy with an allow-list, for members who check and challenge with their own key."""

from typing import Annotated, Any, Literal, NotRequired

import rlp
from pydantic import Field, TypeAdapter
from rlp.exceptions import RLPException
from typing_extensions import TypedDict

from peerwatt_platform.ledger import abi
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.folder import Address, Hash
from peerwatt_platform.ledger.model import from_hex, to_hex
from peerwatt_platform.ledger.own_view import is_own, require_own

# Enough for any challenge, and for the balances of the largest community.
MAX_REQUEST_BYTES = 700_000
_MAX_CALL_GAS = 40_000_000
_MAX_LOG_BLOCKS = 1_000
# The embedded chain charges no fees, so only what a member has cause to send gets through.
_RELAYED_FUNCTIONS = (
    *("challenge", "demand", "objectTo", "setKey", "stopRecovery", "finishRecovery", "finalise"),
    # An administrator with a key of its own rules on objections.
    "approve",
)
# Padding must not fill the disk: these bound the largest page with its proofs, and all that surrounds a call.
_MAX_CALL_BYTES, _MAX_ENVELOPE_BYTES = 48_000, 200
# A new key may object anew, in case the operator objected for the member only to have that overruled. But only once.
_MAX_OBJECTIONS = 2
# Where `to` is in a transaction, by its type; the value and the data follow. A legacy one has no type byte.
_TO_FIELD = {1: 4, 2: 5}
# The rest of a block, such as its bloom filter and its transactions, tells who did something in it.
_BLOCK_KEYS = ("number", "hash", "timestamp", "gasLimit", "baseFeePerGas")

_Number = Annotated[str, Field(pattern=r"^0x[0-9a-f]{1,16}$")]
_Data = Annotated[str, Field(pattern=r"^0x([0-9a-fA-F]{2})+$", max_length=MAX_REQUEST_BYTES)]
_Tag = Literal["latest", "pending"]
_Call = TypedDict("_Call", {"to": Address, "data": _Data, "from": NotRequired[Address]})


class _Query(TypedDict):
    address: NotRequired[Address | Annotated[list[Address], Field(max_length=3)]]
    fromBlock: _Number
    toBlock: _Number
    topics: Annotated[list[Hash], Field(max_length=4)]


_PARAMS: dict[str, TypeAdapter[Any]] = {
    "eth_chainId": TypeAdapter(tuple[()]),
    "eth_blockNumber": TypeAdapter(tuple[()]),
    "eth_gasPrice": TypeAdapter(tuple[()]),
    "eth_getBlockByNumber": TypeAdapter(tuple[Literal["latest"] | _Number, Literal[False]]),
    "eth_getTransactionCount": TypeAdapter(tuple[Address, _Tag]),
    "eth_getBalance": TypeAdapter(tuple[Address, _Tag]),
    "eth_getCode": TypeAdapter(tuple[Address, _Tag]),
    "eth_getTransactionReceipt": TypeAdapter(tuple[Hash]),
    "eth_call": TypeAdapter(tuple[_Call, _Tag]),
    "eth_estimateGas": TypeAdapter(tuple[_Call] | tuple[_Call, _Tag]),
    "eth_getLogs": TypeAdapter(tuple[_Query]),
    "eth_sendRawTransaction": TypeAdapter(tuple[_Data]),
}


def relay(
    ledger: Ledger, request: dict[str, Any], *, private: bool = False, account: int | None = None
) -> dict[str, Any]:
    """Answer one JSON-RPC request, of those that `peerwatt verify`, `ledger` and `challenge` make with `--rpc`.

    A `private` answer tells nothing of any account but `account`, which is None for a member who has none yet.
    """
    answer = {"jsonrpc": "2.0", "id": request.get("id")}
    method = request.get("method")
    if not isinstance(method, str) or method not in _PARAMS:
        return answer | {"error": {"code": -32601, "message": "this method is not relayed"}}
    try:
        params = _vetted(ledger, method, list(_PARAMS[method].validate_python(request.get("params") or [])))
        if private and method in ("eth_call", "eth_estimateGas") and _is_private(ledger, params[0]["to"]):
            require_own(from_hex(params[0]["data"]), account, lambda other: ledger.call("isShared", other))
        if private and method == "eth_getCode" and params[0].lower() not in _contracts(ledger):
            # The ledger keeps everyone's entries as the code of other addresses.
            raise ValueError("only the code of the ledger's contracts is relayed")
    except (ValueError, RLPException, IndexError, TypeError) as error:
        cause = error.args[0] if type(error) is ValueError else "the parameters are not as this method takes them"
        return answer | {"error": {"code": -32602, "message": cause}}
    found = ledger.node.forward(method, params)
    if private and (result := found.get("result")) is not None:
        found["result"] = _narrowed(ledger, method, params, result, account)
    return found | answer


def _narrowed(ledger: Ledger, method: str, params: list[Any], result: Any, account: int | None) -> Any:
    """Strip from a node's answer whatever tells of other accounts."""
    if method == "eth_getLogs":
        return [log for log in result if not _is_private(ledger, log["address"]) or is_own(log, account)]
    if method == "eth_getTransactionReceipt":
        return {key: result[key] for key in ("status", "blockNumber", "gasUsed")}
    if method == "eth_getBlockByNumber":
        return {key: result[key] for key in _BLOCK_KEYS if key in result}
    if method == "eth_getTransactionCount":
        # The address that holds a chunk follows from its entries, so its nonce would confirm a guess at them.
        return "0x0" if ledger.node.code(params[0]).startswith(b"\0") else hex(int(str(result), 0))
    return result


def _contracts(ledger: Ledger) -> set[str]:
    return {address.lower() for one in ledger.contracts for address in (*one.addresses, one.call("auditor"))}


def _is_private(ledger: Ledger, address: str) -> bool:
    """Say whether an address belongs to a contract whose answers can be kept to one account."""
    return ledger.contracts.current.has_private_reads and address.lower() in map(str.lower, ledger.addresses)


def _vetted(ledger: Ledger, method: str, params: list[Any]) -> list[Any]:
    """Return the parameters to forward, with their limits set. Raise `ValueError` for a request that is not allowed."""
    versions = {at.lower(): each.version for each in ledger.contracts for at in each.addresses}
    if method in ("eth_call", "eth_estimateGas"):
        if params[0]["to"].lower() not in versions:
            raise ValueError("only calls to the ledger's contract are relayed")
        params[0]["gas"] = hex(_MAX_CALL_GAS if method == "eth_call" else ledger.node.gas_limit)
    elif method == "eth_getLogs":
        if int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) >= _MAX_LOG_BLOCKS:
            raise ValueError(f"ask for the logs of at most {_MAX_LOG_BLOCKS:,} blocks")
        asked = params[0].get("address", [])
        known = [at for at in ([asked] if isinstance(asked, str) else asked) if at.lower() in versions]
        params[0]["address"] = known or ledger.addresses
    elif method == "eth_sendRawTransaction":
        _vet_transaction(ledger, versions, from_hex(params[0]))
    return params


def _vet_transaction(ledger: Ledger, versions: dict[str, int], raw: bytes) -> None:
    """Raise `ValueError` unless a transaction is a relayed call and nothing more."""
    typed = raw[0] in _TO_FIELD
    to, _, data = rlp.decode(raw[typed:])[_TO_FIELD.get(raw[0], 3) :][:3]
    version = versions.get(to_hex(to), 0)
    if not version or (function := abi.function_called(data, version)) not in _RELAYED_FUNCTIONS:
        raise ValueError("only a member's transactions with the ledger's contract are relayed")
    assert function
    arguments = abi.arguments_of(function, data, version)
    exact = data == abi.call_data(function, *arguments.values(), version=version)
    if not exact or len(data) > _MAX_CALL_BYTES or len(raw) > len(data) + _MAX_ENVELOPE_BYTES:
        raise ValueError(f"the transaction holds more than a call of {function} takes")
    if function == "objectTo":
        number, account = arguments.values()
        events = ledger.contracts.of_batch(number).batch_events("Objection", ledger.batch(number), ledger.head().number)
        if sum(event.values["account"] == account for event in events) >= _MAX_OBJECTIONS:
            raise ValueError(f"account {account} has objected to batch {number} twice already")
