"""What a gateway and its auditor send each other. Parties go by account number, never by name."""

from datetime import datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from peerwatt.billing.documents import Document
from peerwatt_platform.gateway.models.base import Month

MAX_BLOCKS_AT_ONCE = 500
MAX_PARTIES_AT_ONCE = 100
# The name under which the table `meta` keeps the latest one.
COSIGNATURE = "cosignature"

_Hash = Annotated[str, Field(pattern=r"^0x[0-9a-f]{64}$")]
_Address = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{40}$")]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_Time = Annotated[int, Field(ge=0, lt=2**36)]


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, OSError):
        raise ValueError("is no time zone") from None


class SignedHead(BaseModel):
    """A block, signed by the operator as its latest, or by an auditor as right up to there."""

    chain_id: _Count
    contract: _Address
    number: _Count
    hash: _Hash
    time_s: _Time
    signer: _Address
    signature: Annotated[str, Field(pattern=r"^0x[0-9a-f]{130}$")]

    def text(self, role: Literal["operator", "auditor"]) -> str:
        """Return the text that is signed, as an EIP-191 message."""
        chain = f"chain {self.chain_id}, contract {self.contract}"
        return f"Peerwatt {role}: {chain}, block {self.number}, {self.hash}, time {self.time_s}"


class Cosignature(BaseModel):
    """An auditor's signature, and when the gateway received it."""

    head: SignedHead
    received: datetime


class AuditedChain(BaseModel):
    """The community and its ledger. `first_block` is where the ledger's first contract begins.

    `shared_account` is that of the shared battery.
    """

    community: Annotated[str, Field(max_length=1000)]
    timezone: Annotated[str, AfterValidator(_known_zone)]
    currency_decimals: Annotated[int, Field(ge=0, le=6)]
    embedded: bool
    first_block: _Count
    shared_account: Annotated[int, Field(ge=3, lt=2**32 - 1)] | None
    head: SignedHead


class ChainBlock(BaseModel):
    """A block of the embedded chain. Running its one signed transaction at its time must give its hash."""

    number: _Count
    hash: _Hash
    parent: _Hash
    time_s: _Time
    transaction: Annotated[str, Field(pattern=r"^0x([0-9a-f]{2})+$")]


class PeriodInputs(BaseModel):
    """All that a revision of a period follows from: `detail` as a run's detail.npz, and the keys of its salts."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    detail: bytes
    tree_keys: dict[str, _Hash]


class ListedBill(BaseModel):
    """The latest revision of a billing period's bill, with the batches of its transfers."""

    period: Month
    revision: _Count
    transfers: list[_Count]


class ListedBills(BaseModel):
    """While `proposing`, a bill is on its way to the ledger, and its transfers are not listed yet."""

    bills: list[ListedBill]
    proposing: bool


class BillContents(BaseModel):
    """The batches that a bill adds up, and each account's documents. Bills of the first release have none."""

    batches: list[_Count]
    documents: dict[int, list[Document]] | None
