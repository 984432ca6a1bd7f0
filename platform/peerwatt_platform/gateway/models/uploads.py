"""How an uploaded file is understood, and its record."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Literal

from pydantic import Field

from peerwatt.series.uses import ColumnUse, Use
from peerwatt_platform.gateway.models.base import View

MAX_COLUMNS = 200
UploadState = Literal["in_use", "superseded", "withdrawn"]


class ColumnView(View):
    column: str = Field(description="What the setting `columns` calls it.")
    use: Use
    unit: str
    reason: str = Field(description="A key for `why`.")
    why: str


def column_views(uses: Iterable[ColumnUse]) -> list[ColumnView]:
    """Say what a file's first columns were taken for."""
    return [ColumnView.model_validate(use.as_json()) for use in list(uses)[:MAX_COLUMNS]]


class Curve(View):
    name: str = Field(description="A column while a question is open, and otherwise a metering point.")
    use: Use
    power_kw: list[float | None] = Field(description="Values without a unit are drawn as if they were kWh.")


class MemberChange(View):
    """A member's stored sums over an upload's days: just after it came, and just before."""

    member: str
    first_day: date
    last_day: date
    days_changed: int
    import_wh: int
    export_wh: int
    allocated_wh: int = Field(description="Bought and sold, by the network operator's allocation.")
    earlier_import_wh: int
    earlier_export_wh: int
    earlier_allocated_wh: int


class UploadRecord(View):
    number: int
    name: str = Field(description="The file's. It is empty once the member whose file it was is erased.")
    format: str
    sender: str = Field(description="A role.")
    received: datetime
    withdrawn: datetime | None
    state: UploadState = Field(description="superseded: on some of its days, later or better values hold.")
    days_superseded: int
    members: list[str]
    series: str | None = Field(description="That of a price file.")
    first_day: date | None
    last_day: date | None


class UploadDetail(UploadRecord):
    changes: list[MemberChange]


class UploadChanged(View):
    """What withdrawing an upload, or using it again, has done."""

    days_changed: int
    days_to_correct: int = Field(description="Those of them that are settled.")
    days_kept: int = Field(0, description="Days that keep their prices, since they are planned or settled.")
