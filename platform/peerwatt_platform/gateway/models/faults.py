"""Faults, as the network operator reports them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from peerwatt.community.outage_keys import MAX_FAULT_MINUTES, FaultKind
from peerwatt_platform.gateway.models.base import Body, MessageView, Name


class Loss(Body):
    minutes: Annotated[int, Field(ge=0, le=MAX_FAULT_MINUTES)]
    lost_wh: Annotated[int, Field(ge=0, le=10**9)]


class FaultReport(Body):
    """Send it when the fault starts, and again with its `end`. Times are local unless they have an offset."""

    kind: FaultKind
    start: datetime
    end: datetime | None = None
    members: Annotated[tuple[Name, ...], Field(max_length=5000)] = ()
    feeders: Annotated[tuple[Name, ...], Field(max_length=1000)] = ()
    losses: dict[Name, Loss] | None = Field(
        None,
        description="What each member lost, if the network operator knows. With null the revised plan tells. "
        "A correction that leaves the key out keeps the losses.",
    )


class FaultView(MessageView):
    """A member sees only itself in `members`, `losses` and `compensation_micro`."""

    id: str
    kind: FaultKind
    start: datetime
    end: datetime | None
    members: list[str]
    feeders: list[str]
    state: Literal["open", "ended", "settled"]
    compensation_micro: dict[str, int]
    problem: str | None
    losses: dict[str, Loss] = Field(description="As they were reported, and once it is settled as they were paid.")
    measured: bool = Field(description="Whether the network operator gave the losses. Otherwise the plan does.")
    paid_from: datetime | None = Field(description="When it is settled. Until then the report can be corrected.")
