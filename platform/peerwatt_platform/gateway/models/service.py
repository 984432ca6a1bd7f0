"""How the gateway itself is doing."""

from typing import Literal

from pydantic import Field

from peerwatt_platform.gateway.models.base import Body, View


class Health(View):
    status: Literal["ok", "degraded"]
    database: bool
    cycle: bool = Field(description="Whether the cycle's last round reached the database and the ledger.")
    clock: bool = Field(description="False while the host's clock is doubted, or the ledger is dated ahead of it.")
    disk: bool = Field(description="Whether the data folder's disk has room.")


class ClockView(View):
    """The state of the market's clock, in Unix times."""

    host_s: int
    believed_s: int = Field(description="The market's time: the host's, unless that is doubted.")
    ledger_s: int = Field(description="The time of the ledger's latest block, as of the cycle's last round.")
    state: Literal["ok", "doubted", "ledger_ahead"]


class ClockConfirmation(Body):
    host_s: int = Field(ge=0, le=2**40, description="The time that is confirmed, as `GET /v1/clock` gave it.")
