"""The compiled contracts, and the coding of their calls, errors and events."""

import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from eth_abi.abi import decode, encode
from eth_abi.exceptions import DecodingError
from eth_utils.abi import collapse_if_tuple
from eth_utils.crypto import keccak

from peerwatt_platform.ledger.model import VERSION, VERSIONS, Event, from_hex, to_hex

Item = dict[str, Any]
_EVIDENCE = f"(uint32,uint32,bytes32,bytes32{',(bytes32,bytes,bytes32[])' * 9})"


class Reason(str):
    """The name of a contract's error, with its arguments."""

    values: tuple[Any, ...] = ()


@cache
def artifact(version: int = VERSION) -> dict[str, Any]:
    """Load the compiled contracts of a version."""
    name = "contract.json" if version == VERSION else f"version{version}/contract.json"
    return json.loads(files(__package__).joinpath(name).read_text())


def _types(parameters: list[Item]) -> list[str]:
    return [collapse_if_tuple(parameter) for parameter in parameters]


@cache
def _named(kind: str, version: int) -> dict[str, tuple[bytes, Item]]:
    """Return each function, error or event, with the hash of its signature."""
    return {
        item.get("name", ""): (keccak(text=f"{item.get('name')}({','.join(_types(item['inputs']))})"), item)
        for item in artifact(version)["abi"]
        if item["type"] == kind
    }


def _of_any_version(kind: str) -> Iterator[tuple[bytes, Item]]:
    return (found for version in VERSIONS for found in _named(kind, version).values())


def _with_names(parameter: Item, value: Any) -> Any:
    if parameter["type"] == "tuple[]":
        return [_with_names(parameter | {"type": "tuple"}, each) for each in value]
    if parameter["type"] != "tuple":
        return value
    return {part["name"]: _with_names(part, v) for part, v in zip(parameter["components"], value, strict=True)}


def deployment(*arguments: Any, version: int = VERSION) -> bytes:
    """Encode the transaction that deploys a ledger."""
    inputs = _named("constructor", version)[""][1]["inputs"]
    return from_hex(artifact(version)["bytecode"]) + encode(_types(inputs), arguments)


def call_data(function: str, *arguments: Any, version: int = VERSION) -> bytes:
    """Encode a call."""
    inputs = _named("function", version)[function][1]["inputs"]
    return selector(function, version) + encode(_types(inputs), arguments)


def function_called(data: bytes, version: int) -> str | None:
    """Name the function that encoded data calls, if the contracts have it."""
    return next(
        (name for name, (signature, _) in _named("function", version).items() if signature[:4] == data[:4]), None
    )


def arguments_of(function: str, data: bytes, version: int) -> dict[str, Any]:
    """Decode a call's arguments by name. Raise `ValueError` if they cannot be read."""
    inputs = _named("function", version)[function][1]["inputs"]
    try:
        values = decode(_types(inputs), data[4:])
    except (DecodingError, OverflowError):
        raise ValueError(f"those are not the arguments of {function}") from None
    return {parameter["name"]: value for parameter, value in zip(inputs, values, strict=True)}


def is_the_registers(function: str, version: int) -> bool:
    """Say whether a function belongs to the contract that holds roles, members and keys."""
    return function in artifact(version).get("register_functions", ())


def evidence_data(evidence: tuple[Any, ...]) -> bytes:
    """Encode a page with its proofs."""
    return encode([_EVIDENCE], [evidence])


def selector(function: str, version: int = VERSION) -> bytes:
    """Return the four bytes that name a function."""
    return _named("function", version)[function][0][:4]


def returned(function: str, data: bytes, version: int = VERSION) -> Any:
    """Decode a function's result, with structs as dicts."""
    outputs = _named("function", version)[function][1]["outputs"]
    values = [_with_names(output, value) for output, value in zip(outputs, decode(_types(outputs), data), strict=True)]
    return values[0] if len(values) == 1 else tuple(values)


def error_name(data: bytes) -> Reason:
    """Decode the error with which a contract reverted."""
    for signature, item in _of_any_version("error"):
        if signature[:4] == data[:4] and len(data) == 4 + 32 * len(item["inputs"]):
            reason = Reason(item["name"])
            reason.values = tuple(int.from_bytes(data[first : first + 32]) for first in range(4, len(data), 32))
            return reason
    return Reason(f"it reverted with {to_hex(data[:36])}")


def topic(event_name: str, version: int = VERSION) -> bytes:
    """Return the hash that names an event."""
    return _named("event", version)[event_name][0]


def event(log: Any) -> Event:
    """Decode a log."""
    first, *topics = map(bytes, log["topics"])
    item = next(item for signature, item in _of_any_version("event") if signature == first)
    indexed = [parameter for parameter in item["inputs"] if parameter["indexed"]]
    plain = [parameter for parameter in item["inputs"] if not parameter["indexed"]]
    found = (*decode(_types(indexed), b"".join(topics)), *decode(_types(plain), bytes(log["data"])))
    values = {
        parameter["name"]: to_hex(value) if isinstance(value, bytes) else value
        for parameter, value in zip(indexed + plain, found, strict=True)
    }
    return Event(log["blockNumber"], item["name"], values, to_hex(log["transactionHash"]))
