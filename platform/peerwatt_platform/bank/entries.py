"""What a bank statement says, whatever its format."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from peerwatt_platform.labels import message

# A thousand million: no neighbourhood's account moves that much at once.
MAX_AMOUNT_MICRO = 10**15
StatementFormat = Literal["camt.052", "camt.053", "camt.054", "mt940", "csv"]


def tidy(text: str, limit: int = 500) -> str:
    """Return the text on one line, without what a database or a page cannot hold."""
    return " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())[:limit]


@dataclass(frozen=True)
class BankEntry:
    """One payment. A batch that the bank itemises gives one entry for each payment in it."""

    # The booking date.
    day: date
    # What the account moved by, charges included.
    amount_micro: int
    # The other side's name and account.
    name: str = ""
    iban: str = ""
    text: str = ""
    # What a SEPA file called the payment, and the batch that it was in.
    end_to_end_id: str = ""
    batch_id: str = ""
    bank_reference: str = ""
    value_day: date | None = None
    mandate_id: str = ""
    # The bank marks it as a payment that came back: by a code, a reversal mark or its wording.
    is_return: bool = False
    # An ISO 20022 reason such as AC04, where the bank gives one.
    return_reason: str = ""
    # The bank's charges within the amount, never negative. A debit of 5.76 that comes back as -8.76 has 3.00.
    charges_micro: int = 0
    # As the bank gives it: ISO 20022's "PMNT/IDDT/UPDD", or a code of its own such as "NRTI+109".
    transaction_code: str = ""
    # How many payments the amount stands for, where the bank books a batch without listing them. Otherwise 0.
    batch_size: int = 0

    def details(self) -> dict[str, Any]:
        """Return all but the day and the amount, for storing as JSON."""
        facts = asdict(self) | {"value_day": self.value_day and self.value_day.isoformat()}
        return {key: value for key, value in facts.items() if key not in ("day", "amount_micro")}

    @classmethod
    def stored(cls, day: date, amount_micro: int, details: Mapping[str, Any]) -> "BankEntry":
        """Rebuild an entry from its `details()`, which may be those of an earlier release."""
        value_day = date.fromisoformat(details["value_day"]) if details.get("value_day") else None
        return cls(day, amount_micro, **{**details, "value_day": value_day})


@dataclass(frozen=True)
class BankStatement:
    """The entries of one account, with its balances if the file gives them."""

    format: StatementFormat
    entries: tuple[BankEntry, ...]
    # Empty or None where the file does not say.
    iban: str = ""
    currency: str = ""
    opening_micro: int | None = None
    closing_micro: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def credits_micro(self) -> int:
        return sum(entry.amount_micro for entry in self.entries if entry.amount_micro > 0)

    @property
    def debits_micro(self) -> int:
        return -sum(entry.amount_micro for entry in self.entries if entry.amount_micro < 0)


def in_currency(amount_micro: int) -> Decimal:
    """Return an amount exactly, with at least two decimals."""
    amount = Decimal(amount_micro).scaleb(-6)
    return amount.normalize() if amount_micro % 10_000 else amount.quantize(Decimal("0.01"))


def balance_gap(statement: BankStatement) -> str:
    """Return a message if the entries do not lead from the opening balance to the closing one."""
    opening_micro, closing_micro = statement.opening_micro, statement.closing_micro
    moved_micro = statement.credits_micro - statement.debits_micro
    if opening_micro is None or closing_micro is None or opening_micro + moved_micro == closing_micro:
        return ""
    moved, opening, closing = map(in_currency, (moved_micro, opening_micro, closing_micro))
    return message("bank_file.balance", moved=moved, opening=opening, closing=closing)


def fingerprints(entries: Sequence[BankEntry]) -> list[str]:
    """Return an id for each entry that is the same in every export that holds it. Equal entries are numbered.

    Ids are stored, so what goes into them must never change.
    """
    seen: Counter[str] = Counter()
    ids = []
    for entry in entries:
        text = re.sub(r"[^a-z0-9]", "", entry.text.lower())
        facts = f"{entry.day}|{entry.amount_micro}|{entry.iban}|{text}|{entry.end_to_end_id}|{entry.bank_reference}"
        seen[facts] += 1
        ids.append(hashlib.sha256(f"{facts}|{seen[facts]}".encode()).hexdigest()[:20])
    return ids
