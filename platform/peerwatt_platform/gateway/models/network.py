"""The network that plans are checked on, and the network operator's limits."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from peerwatt.community.outage_keys import SpanLimit
from peerwatt_platform.gateway.models.base import Body, MessageView, Name, View

LimitOutlook = Literal["kept", "exceeded", "unplanned", "pending", "ended"]


class GridView(View):
    file: str | None = Field(description="The name of the network's file. Null until one is uploaded.")
    buses: list[str]
    lines: int
    transformers: int
    notes: list[str]
    checked_from: date | None = Field(description="The first day whose plans are checked on it. Null: none are.")
    members: dict[str, str | None] = Field(description="Each party's bus, by its latest terms.")


class BusAssignment(Body):
    members: dict[Name, Name] = Field(max_length=10_001, description="Each party's bus, the shared battery's too.")


class PowerLimit(Body, SpanLimit):
    """The most that the community may draw or feed in, net, for a while. Times are local unless they have an offset."""


class PowerLimitView(MessageView):
    id: str
    start: datetime
    end: datetime
    import_kw: float | None
    export_kw: float | None
    outlook: LimitOutlook = Field(description="Whether the plans keep to what is left of it. `note` says more.")
    note: str
