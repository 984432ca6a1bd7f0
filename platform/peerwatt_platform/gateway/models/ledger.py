"""A market's move to a new contract, and the recovery of a member's key."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from peerwatt_platform.gateway.models.base import Body, Day, View


class CarriedBalance(View):
    party: str
    old_micro: int = Field(description="On the old contract.")
    carried_micro: int = Field(description="In the new contract's latest batch of carried balances.")


class MoveView(View):
    state: Literal["current", "possible", "moving", "carrying", "moved"] = Field(
        description="`current`: the market began on the newest contract. `carrying`: it has moved, and a batch of the "
        "old balances waits out its challenge window."
    )
    first_day: date | None = Field(description="The first day that the new contract takes, or would take.")
    old_contract: str | None
    balances: list[CarriedBalance]


class MoveConfirmation(Body):
    first_day: Day = Field(description="As `GET /v1/ledger/move` gave it.")


class KeyRecovery(View):
    """Unless it is stopped, this key replaces the member's when it is due."""

    address: str
    due: datetime
