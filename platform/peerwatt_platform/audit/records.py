"""The auditor's folder, and what it remembers between rounds.

audit.json     `Records`
auditor.json   `Credentials`
ledger/        the copy of the chain, which `peerwatt ledger` and `peerwatt verify --ledger` can read
report-en.html, and the same in German and French
evidence/      one `Evidence` file for each finding
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from peerwatt.errors import InputError
from peerwatt_platform.gateway.models.audit import AuditedChain, ListedBill, SignedHead
from peerwatt_platform.ledger import folder as files

RECORDS, CREDENTIALS, LEDGER, EVIDENCE = "audit.json", "auditor.json", "ledger", "evidence"
BreachKind = Literal["fork", "cut", "clock", "invalid", "contract"]


class Credentials(files.Stored):
    """The gateway, the token for it, and the private key that co-signs."""

    url: str
    token: str
    key: files.Hash


class Finding(BaseModel):
    """Something wrong. `said` is a message's key and values, and `evidence` a file's name."""

    said: Any
    found_s: int
    evidence: str = ""


class Breach(Finding):
    """A chain that the auditor refused to follow. It is `over` once the gateway continues the copy again."""

    kind: BreachKind
    block_hash: str
    over: bool = False


class Outcome(BaseModel):
    """What an audit found. What was `withheld` is asked for again in each round."""

    verdict: Literal["unchecked", "right", "wrong", "withheld"] = "unchecked"
    finding: Finding | None = None


class BatchRecord(Outcome):
    """A batch's place and sums. `others_micro` holds what it credits to accounts that are no members, by their id."""

    kind: str
    start_s: int | None
    state: str = "posting"
    replaces: int | None
    bought_wh: int
    moved_micro: int
    others_micro: dict[str, int]
    # Of a period that was recomputed.
    pages: int = 0
    allocation: str = ""
    late: bool = False
    price_range_micro: tuple[int, int] | None = None
    challenged: bool = False


class BillRecord(Outcome):
    """A billing period's latest bill, the batches that it adds up, and the starts of the periods among them."""

    listed: ListedBill
    batches: list[int] = []
    starts_s: list[int] = []


class Records(files.Stored, BaseModel):
    """`chain` is the gateway's last answer that the copy agreed with, and `seen_s` when that was asked for."""

    chain: AuditedChain | None = None
    seen_s: int = 0
    currency: str = ""
    breaches: list[Breach] = []
    batches: dict[int, BatchRecord] = {}
    bills: dict[str, BillRecord] = {}
    # What was wrong with bills that a later revision has replaced.
    mended: list[Finding] = []
    # The balances of the accounts that are no members, by their id.
    balances_micro: dict[str, int] = {}
    cosigned: SignedHead | None = None

    @property
    def breach(self) -> Breach | None:
        """Return the reason why the gateway is not followed now, if there is one."""
        return next((breach for breach in reversed(self.breaches) if not breach.over), None)

    @property
    def decimals(self) -> int:
        """Return the currency's decimal places."""
        return self.chain.currency_decimals if self.chain else 2

    def local(self, time_s: int) -> datetime:
        """Return a time on the community's clock. One beyond any calendar comes out as the year 4147."""
        return datetime.fromtimestamp(min(time_s, 2**36), ZoneInfo(self.chain.timezone if self.chain else "UTC"))

    def counting(self) -> dict[int, BatchRecord]:
        """Return the batches that are in the balances, or on their way there."""
        replaced = {batch.replaces for batch in self.batches.values() if batch.state == "final"}
        return {n: batch for n, batch in self.batches.items() if batch.state != "voided" and n not in replaced}

    def first_revision(self, number: int) -> int:
        """Follow a batch's corrections back to the batch that replaced none."""
        while replaced := self.batches[number].replaces:
            number = replaced
        return number

    def open_findings(self) -> list[Finding]:
        """Return what is wrong now."""
        findings = [self.breach, *(outcome.finding for outcome in self._outcomes())]
        return [finding for finding in findings if finding]

    def past_findings(self) -> list[Finding]:
        """Return what was wrong, and has been stopped or mended."""
        counting, breach = self.counting(), self.breach
        ended = [batch.finding for number, batch in self.batches.items() if number not in counting]
        return [*(each for each in self.breaches if each is not breach), *filter(None, ended), *self.mended]

    def unchecked(self) -> int:
        """Count the batches and bills that still wait for their audit."""
        return sum(outcome.verdict == "unchecked" for outcome in self._outcomes())

    def _outcomes(self) -> Iterator[Outcome]:
        yield from self.counting().values()
        yield from self.bills.values()


class Evidence(files.Stored):
    """What a finding rests on, so that someone else can check it."""

    finding: str
    found_s: int
    exhibits: dict[str, Any]


class Found(Exception):
    """A check has failed. `exhibits` go into the file of evidence."""

    def __init__(self, said: str, **exhibits: Any) -> None:
        super().__init__(said)
        self.said, self.exhibits = said, exhibits


class Wrong(Found):
    """The ledger holds something other than what follows from the gateway's own data."""


class Unproven(Found):
    """The gateway has not shown what something on the ledger follows from."""


def read_records(folder: Path) -> Records:
    """Read audit.json, or start afresh where there is none."""
    # This refuses a newer format. `files.read` is too strict for the rest, since JSON has no numbers as keys.
    if files.read(path := folder / RECORDS, files.Stored) is None:
        return Records()
    try:
        return Records.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise InputError(f"{path}: damaged: {error.errors()[0]['msg']}; start again in a new folder") from None
