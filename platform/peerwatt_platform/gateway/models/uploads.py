"""How an uploaded file is understood."""

from collections.abc import Iterable

from pydantic import Field

from peerwatt.series.uses import ColumnUse, Use
from peerwatt_platform.gateway.models.base import View

MAX_COLUMNS = 200


class ColumnView(View):
    column: str = Field(description="What the setting `columns` calls it.")
    use: Use
    unit: str
    reason: str = Field(description="A key for `why`.")
    why: str


def column_views(uses: Iterable[ColumnUse]) -> list[ColumnView]:
    return [ColumnView.model_validate(use.as_json()) for use in list(uses)[:MAX_COLUMNS]]


class Curve(View):
    name: str = Field(description="A column while a question is open, and otherwise a metering point.")
    use: Use
    power_kw: list[float | None] = Field(description="Values without a unit are drawn as if they were kWh.")
