"""The compiled contract, and the coding of its calls, errors and events."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from eth_abi.abi import decode, encode
from eth_utils.abi import collapse_if_tuple
from eth_utils.crypto import keccak

from peerwatt_platform.ledger.model import Event, from_hex, to_hex

Item = dict[str, Any]


@cache
def artifact() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("contract.json").read_text())


def _types(parameters: list[Item]) -> list[str]:
    return [collapse_if_tuple(parameter) for parameter in parameters]


@cache
def _named(kind: str) -> dict[str, tuple[bytes, Item]]:
    """Each function, error or event, with the hash of its signature."""
    return {
        item.get("name", ""): (keccak(text=f"{item.get('name')}({','.join(_types(item['inputs']))})"), item)
        for item in artifact()["abi"]
        if item["type"] == kind
    }


def _with_names(parameter: Item, value: Any) -> Any:
    if parameter["type"] != "tuple":
        return value
    return {part["name"]: _with_names(part, v) for part, v in zip(parameter["components"], value, strict=True)}


def deployment(*arguments: Any) -> bytes:
    return from_hex(artifact()["bytecode"]) + encode(_types(_named("constructor")[""][1]["inputs"]), arguments)


def call_data(function: str, *arguments: Any) -> bytes:
    return selector(function) + encode(_types(_named("function")[function][1]["inputs"]), arguments)


def selector(function: str) -> bytes:
    return _named("function")[function][0][:4]


def returned(function: str, data: bytes) -> Any:
    """A function's result, with structs as dicts."""
    outputs = _named("function")[function][1]["outputs"]
    values = [_with_names(output, value) for output, value in zip(outputs, decode(_types(outputs), data), strict=True)]
    return values[0] if len(values) == 1 else tuple(values)


def error_name(data: bytes) -> str:
    names = (name for name, (signature, _) in _named("error").items() if signature[:4] == data[:4])
    return next(names, f"it reverted with {to_hex(data[:36])}")


def topic(event_name: str) -> bytes:
    return _named("event")[event_name][0]


def event(log: Any) -> Event:
    first, *topics = map(bytes, log["topics"])
    item = next(item for signature, item in _named("event").values() if signature == first)
    indexed = [parameter for parameter in item["inputs"] if parameter["indexed"]]
    plain = [parameter for parameter in item["inputs"] if not parameter["indexed"]]
    found = (*decode(_types(indexed), b"".join(topics)), *decode(_types(plain), bytes(log["data"])))
    values = {
        parameter["name"]: to_hex(value) if isinstance(value, bytes) else value
        for parameter, value in zip(indexed + plain, found, strict=True)
    }
    return Event(log["blockNumber"], item["name"], values, to_hex(log["transactionHash"]))
