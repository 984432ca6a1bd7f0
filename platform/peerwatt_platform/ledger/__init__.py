"""Balances on a chain, with bills that a member can prove right or wrong.

Start at client.py: `Ledger` opens a ledger and lists its parts. contract.py speaks to one deployed contract, and
version1/ holds all that differs in the first version. detail.py builds a period's trees, audit.py recomputes a page of
them, and verdict.py checks a whole receipt.
"""

from peerwatt.community.spec import TAX
from peerwatt_platform.ledger.client import Ledger
from peerwatt_platform.ledger.detail import Period
from peerwatt_platform.ledger.dishonest import overcharge
from peerwatt_platform.ledger.errors import Contradiction, Damaged, LedgerError, NeedsMove, Refused, Unavailable
from peerwatt_platform.ledger.model import BANK, Anchor, Batch, Event, Head, PeriodState, Recovery, Totals, Usage
from peerwatt_platform.ledger.relay import relay
from peerwatt_platform.ledger.verdict import Verdict, check_receipt

__all__ = [
    "BANK",
    "TAX",
    "Anchor",
    "Batch",
    "Contradiction",
    "Damaged",
    "Event",
    "Head",
    "Ledger",
    "LedgerError",
    "NeedsMove",
    "Period",
    "PeriodState",
    "Recovery",
    "Refused",
    "Totals",
    "Unavailable",
    "Usage",
    "Verdict",
    "check_receipt",
    "overcharge",
    "relay",
]
