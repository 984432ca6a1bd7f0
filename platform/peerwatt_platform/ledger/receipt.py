"""A member's receipt: its lines, their proofs and the chain's head, signed by the operator."""

import json
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from eth_account import Account
from eth_account.messages import SignableMessage, encode_defunct
from eth_account.signers.local import LocalAccount
from eth_keys.exceptions import BadSignature
from eth_utils import ValidationError
from pydantic import BaseModel, ConfigDict, Field, model_validator

from peerwatt.billing.documents import Document
from peerwatt.community.allocations import ContractRule
from peerwatt.settlement.clearing import Formula
from peerwatt.settlement.integers import PPM
from peerwatt_platform.ledger import folder as files
from peerwatt_platform.ledger.audit import Roots
from peerwatt_platform.ledger.errors import LedgerError
from peerwatt_platform.ledger.folder import Address, Hash
from peerwatt_platform.ledger.layout import OPENINGS, Evidence, columns_of, pack
from peerwatt_platform.ledger.merkle import NO_OPENING, Opening, parent
from peerwatt_platform.ledger.model import ALLOCATIONS, FORMULAS, ClearingRules, Totals, from_hex, to_hex
from peerwatt_platform.ledger.version1 import layout as version1

MAX_RECEIPT_BYTES = 256 * 2**20
_LAST_TIME_S = 2**37

Number = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Count = Annotated[int, Field(ge=0, lt=2**32)]
Time = Annotated[int, Field(ge=0, lt=2**36)]


def _zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        return None


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Leaf(_Part):
    """A leaf with its salt and Merkle proof. It holds either a table in `columns` or a 256-bit number in `value`."""

    salt: Hash
    path: Annotated[list[Hash], Field(max_length=64)]
    columns: dict[str, list[Number]] = {}
    value: Hash | None = None

    def opening(self, names: tuple[str, ...]) -> Opening:
        """Pack the leaf as the contract takes it, with its columns in the order of `names`."""
        rows = zip(*(self.columns[column] for column in names), strict=True)
        data = from_hex(self.value) if self.value else pack(list(rows))
        return Opening(from_hex(self.salt), data, list(map(from_hex, self.path)))


class PeriodPart(_Part):
    """One party's pages of one period, with the period's rules and roots."""

    start_s: Time
    step_minutes: Annotated[int, Field(ge=1, le=1440)]
    intervals: Annotated[int, Field(ge=1, le=2**24)]
    timezone: Annotated[str, Field(max_length=64)]
    batch: Count
    revision: Count
    parties: Count
    position: Count
    loss_ppm: Annotated[int, Field(ge=0, lt=PPM)]
    allocation: ContractRule
    formula: Formula
    netting: bool = True
    # The version of the contract that holds the period.
    version: Literal[1, 2] = 1
    terms_root: Hash
    readings_root: Hash
    claims_root: Hash
    running_root: Hash
    bought_wh: Number
    sold_wh: Number
    amount_micro: Number
    pages: list[dict[str, Leaf]]

    @model_validator(mode="after")
    def _has_whole_tables(self) -> "PeriodPart":
        if self.version == version1.VERSION and version1.unknown_rule(self.allocation, self.formula, self.netting):
            raise ValueError("a version-1 contract does not have these rules")
        for page in self.pages:
            for name, leaf in page.items():
                if name not in OPENINGS or leaf.columns.keys() != set(columns_of(self.rules).get(name, ())):
                    raise ValueError(f"'{name[:40]}' is no table of a receipt, or has other columns")
                if bool(leaf.columns) == bool(leaf.value):
                    raise ValueError(f"'{name}' needs either columns or a value")
                if len(set(map(len, leaf.columns.values()))) > 1:
                    raise ValueError(f"the columns of '{name}' differ in length")
        return self

    @property
    def rules(self) -> ClearingRules:
        codes = ALLOCATIONS.index(self.allocation), FORMULAS.index(self.formula)
        return ClearingRules(self.intervals, self.parties, self.loss_ppm, *codes, self.netting, self.version)

    @property
    def roots(self) -> Roots:
        return Roots(from_hex(self.terms_root), from_hex(self.readings_root), parent(*self._halves()))

    @property
    def totals(self) -> Totals:
        return Totals(self.bought_wh, self.sold_wh, self.amount_micro)

    @property
    def margin_micro(self) -> int | None:
        """Return what its last page says that the community keeps, or None if that page does not say."""
        carry = self.pages[-1].get("carry_after") if self.pages else None
        return next(iter(carry.columns.get("margin_micro", ())), None) if carry else None

    def start_of(self, interval: int) -> int:
        """Return the Unix time at which an interval starts."""
        return self.start_s + 60 * self.step_minutes * interval

    def when(self, interval: int) -> str:
        """Write an interval's start as local time with its offset."""
        time_s, zone = self.start_of(interval), _zone(self.timezone)
        if zone is None or time_s > _LAST_TIME_S:
            return f"{time_s} (Unix time)"
        return datetime.fromtimestamp(time_s, zone).isoformat(timespec="minutes")

    def column(self, table: str, name: str) -> list[int]:
        """Return one column over all pages. A page that lacks it is passed over, since the check reports that."""
        return [value for page in self.pages if table in page for value in page[table].columns.get(name, ())]

    def evidence(self) -> list[Evidence]:
        """Return each page as the contract takes it."""
        tables = columns_of(self.rules)
        openings = (
            [page[n].opening(tables.get(n, ())) if n in page else NO_OPENING for n in OPENINGS] for page in self.pages
        )
        return [Evidence(self.position, number, *self._halves(), *page) for number, page in enumerate(openings)]

    def _halves(self) -> tuple[bytes, bytes]:
        return from_hex(self.claims_root), from_hex(self.running_root)


class SharedPart(_Part):
    """The shared battery's pages of the same periods. It has no one to check them but the members."""

    account: Count
    periods: list[PeriodPart]


class TransferPart(_Part):
    """What one transfer credits to the member."""

    batch: Count
    kind: str
    amount_micro: Number


class HeadPart(_Part):
    """The block at which the receipt was issued."""

    number: Annotated[int, Field(ge=0, lt=2**63)]
    hash: Hash
    time_s: Time


class Receipt(files.Stored, _Part):
    """A receipt as it is stored in JSON. `signature` covers every other field of its format."""

    format: Annotated[int, Field(ge=1)] = 3
    document: Literal["peerwatt receipt"]
    party: str
    account: Count
    currency: str
    chain_id: int
    contract: Address
    head: HeadPart
    operator: Address
    signature: Annotated[str, Field(pattern=r"^0x[0-9a-f]{130}$")] = to_hex(bytes(65))
    transfers: list[TransferPart]
    periods: list[PeriodPart]
    # The batches of the transfers that are on the member's other bills.
    elsewhere: Annotated[list[Count], Field(max_length=100_000)] = []
    # Kept as they were signed, whatever fields a `Document` gains later.
    documents: list[dict[str, Any]] = []
    shared: SharedPart | None = None
    # One statement's documents as they were handed out. `documents` holds only their lines of these periods.
    issued: list[dict[str, Any]] = []

    @model_validator(mode="after")
    def _is_of_its_format(self) -> "Receipt":
        if self.format == 1 and (self.elsewhere or self.documents or any(part.version > 1 for part in self.periods)):
            raise ValueError("it holds what a receipt of format 1 cannot")
        if self.format < 3 and (self.shared or self.issued):
            raise ValueError(f"it holds what a receipt of format {self.format} cannot")
        self.billed()
        self.handed_out()
        return self

    def billed(self) -> list[Document]:
        """Return the member's invoices and credit notes, with their fees and VAT."""
        return [Document.model_validate(document) for document in self.documents]

    def handed_out(self) -> list[Document]:
        """Return the documents that the member was sent, with any lines of other periods."""
        return [Document.model_validate(document) for document in self.issued or self.documents]

    def parts(self) -> list[tuple[int, PeriodPart]]:
        """Return the member's periods and then the shared battery's, each with its account."""
        shared = [(self.shared.account, part) for part in self.shared.periods] if self.shared else []
        return [(self.account, part) for part in self.periods] + shared

    def local(self, time_s: int) -> datetime:
        """Return a time on the community's clock, or in UTC if the receipt names no zone that is known."""
        zone = _zone(self.periods[0].timezone) if self.periods else None
        return datetime.fromtimestamp(min(time_s, _LAST_TIME_S), zone or UTC)

    def signed_by(self, key: LocalAccount) -> "Receipt":
        """Return the receipt with the operator's signature."""
        return self.model_copy(update={"signature": to_hex(key.sign_message(self._message()).signature)})

    def is_signed(self) -> bool:
        """Say whether `operator` signed all of it."""
        try:
            return bool(Account.recover_message(self._message(), signature=self.signature) == self.operator)
        except (BadSignature, ValidationError, ValueError):
            return False

    def signed_text(self) -> str:
        """Return all that the signature covers, as compact JSON with sorted keys."""
        unsigned: dict[str, Any] = {"signature": True}
        if self.format < 3:
            unsigned |= {"shared": True, "issued": True}
        if self.format == 1:
            unsigned |= {"elsewhere": True, "documents": True, "periods": {"__all__": {"netting", "version"}}}
        return json.dumps(self.model_dump(exclude=unsigned), sort_keys=True, separators=(",", ":"))

    def _message(self) -> SignableMessage:
        return message_for(sha256(self.signed_text().encode()).hexdigest())


def message_for(text_sha256: str) -> SignableMessage:
    """Return what the operator signs, given the hexadecimal digest of a receipt's `signed_text`."""
    return encode_defunct(text=f"Peerwatt receipt {text_sha256}")


def as_receipt(content: Receipt | dict[str, Any], source: str = "the receipt") -> Receipt:
    """Validate a receipt's JSON. `source` names it in an error."""
    if isinstance(content, Receipt):
        return content
    if not isinstance(content, dict) or content.get("document") != "peerwatt receipt":
        raise LedgerError(f"{source}: not a Peerwatt receipt")
    return files.parse(content, Receipt, source)


def read_receipt(path: Path) -> Receipt:
    """Read and validate a receipt's file."""
    with path.open("rb") as file:
        data = file.read(MAX_RECEIPT_BYTES + 1)
    if len(data) > MAX_RECEIPT_BYTES:
        raise LedgerError(f"{path}: larger than the {MAX_RECEIPT_BYTES >> 20} MiB that a receipt may have")
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise LedgerError(f"{path}: not a receipt, which is JSON: {error}") from None
    return as_receipt(content, str(path))
