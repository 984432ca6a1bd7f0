"""A ledger's own files, beside the chain: keys, where the contract is, and who has which account."""

import hmac
import json
import os
import secrets
import tempfile
from pathlib import Path
from typing import Annotated, Any, TypeVar

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_keys.constants import SECPK1_N
from pydantic import AfterValidator, BaseModel, Field, ValidationError

from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.model import ROLES, from_hex, to_hex

CHAIN, KEYS, DEPLOYMENT, PARTIES, LOCK = "chain.sqlite", "keys.json", "deployment.json", "parties.json", "writer.lock"
PASSWORD_VARIABLE = "PEERWATT_KEYSTORE_PASSWORD"
_MAX_KEYSTORE_BYTES = 65_536

Hash = Annotated[str, Field(pattern=r"^0x[0-9a-f]{64}$")]
Address = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$")]


def _private_key(key: str) -> str:
    if not 0 < int(key, 16) < SECPK1_N:
        raise ValueError("not a private key")
    return key


class Stored(BaseModel):
    """A versioned JSON file. The default of `format` is the newest that this release reads."""

    format: int = 1


class Keys(Stored):
    """The secret behind every salt and tag, and each role's private keys, oldest first."""

    secret: Hash
    roles: dict[str, list[Annotated[Hash, AfterValidator(_private_key)]]]

    @classmethod
    def generate(cls) -> "Keys":
        """Make a new secret, and a key for each role."""
        return cls(secret=to_hex(secrets.token_bytes(32)), roles={role: [new_key()] for role in ROLES})


class Deployment(Stored):
    """Where the contract is.

    `block` is None until the contract is known to be on the chain. `format` follows the contract's version.
    """

    format: int = 2
    embedded: bool
    chain_id: int
    contract: Address
    block: int | None = None
    # Where the contract that this one succeeds begins.
    predecessor_block: int = 0


class Parties(Stored):
    """The directory of ids and accounts. It serves to show names; the chain's tags decide who has which account."""

    accounts: dict[str, int] = {}


StoredT = TypeVar("StoredT", bound=Stored)


def new_key() -> str:
    """Generate a private key."""
    return to_hex(Account.create().key)


def derive(secret: str, *purpose: str | int) -> bytes:
    """Return 32 bytes that cannot be guessed or linked without the secret."""
    return hmac.digest(from_hex(secret), json.dumps(purpose).encode(), "sha256")


def read(path: Path, model: type[StoredT]) -> StoredT | None:
    """Read and validate a file, or return None if there is none."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (ValueError, RecursionError) as error:
        raise LedgerError(f"{path}: not JSON: {error}") from None
    return parse(content, model, str(path))


def parse(content: Any, model: type[StoredT], source: str) -> StoredT:
    """Validate a file's content, and refuse a format that is newer than this release."""
    newest = model.model_fields["format"].default
    if isinstance(content, dict) and isinstance(found := content.get("format"), int) and found > newest:
        raise LedgerError(f"{source}: format {found} is from a newer Peerwatt, which you need to read it")
    try:
        return model.model_validate(content, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        raise LedgerError(f"{source}: {'.'.join(map(str, first['loc'])) or 'its content'}: {first['msg']}") from None


def write(path: Path, content: Stored | bytes) -> None:
    """Write a file whole or not at all, and readable by its owner alone."""
    data = content if isinstance(content, bytes) else content.model_dump_json(indent=1).encode() + b"\n"
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(handle)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    if os.name == "posix":
        handle = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def unlock(keystore: Path) -> LocalAccount:
    """Decrypt the key in a Web3 Secret Storage file, as geth and Foundry write them."""
    password = os.environ.get(PASSWORD_VARIABLE)
    if password is None:
        raise LedgerError(f"{keystore}: put its password in the environment variable {PASSWORD_VARIABLE}")
    with keystore.open("rb") as file:
        content = file.read(_MAX_KEYSTORE_BYTES)
    try:
        return Account.from_key(Account.decrypt(json.loads(content), password))
    except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError) as error:
        cause = "the password is wrong" if "MAC mismatch" in str(error) else "not a keystore file"
        raise LedgerError(f"{keystore}: {cause}") from None


def find(folder: Path) -> Path:
    """Return the ledger's own folder, given that or the folder of a run or a live market."""
    for candidate in (folder, folder / "ledger"):
        if (candidate / DEPLOYMENT).is_file():
            return candidate
    raise LedgerError(f"{folder}: no ledger here")
