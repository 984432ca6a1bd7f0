"""A market day. Lists hold one value per interval of the local day, which has 23, 24 or 25 hours."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Json, model_validator

from peerwatt.community.assets import FLOWS
from peerwatt.keys import MAX_KW, Number, Price, with_fields
from peerwatt.messages import key_name, message
from peerwatt.series.spec import FileSettings, Label, Role
from peerwatt_platform.gateway.models.base import MAX_INTERVALS, Body, Day, MessageView, Name, View
from peerwatt_platform.gateway.models.uploads import ColumnView, Curve, UploadState

DayState = Literal["open", "closed", "cleared", "waiting", "settled", "final"]
Quality = Literal["measured", "estimated", "missing"]
ForecastSource = Literal["member", "history", "none"]
_Length = Field(min_length=1, max_length=MAX_INTERVALS)
Powers = Annotated[list[Annotated[Number, Field(ge=0, le=MAX_KW)]], _Length]
Energies = Annotated[list[Annotated[int, Field(ge=0, le=10**9, strict=True)] | None], _Length]
Allocations = Annotated[list[Annotated[Number, Field(ge=0, le=10**9)] | None], _Length]


class Intervals(View):
    day: date
    start: datetime
    step_minutes: int
    intervals: int


class Prices(Body):
    values: Annotated[list[Price], _Length] = Field(
        description="Per kWh. Fewer values are held: one per hour, say, or one for the day."
    )


class PricesView(Intervals):
    name: str
    values: list[float | None]


class PriceSeries(View):
    name: str
    last_day: date | None


class Forecast(Body):
    """Mean kW, before any battery, vehicle or shifting."""

    load_kw: Powers
    generation_kw: Powers | None = None


class ForecastView(Intervals):
    source: ForecastSource
    gate_closure: datetime
    load_kw: list[float]
    generation_kw: list[float]


@with_fields(dict.fromkeys(FLOWS, (list[float], ...)))
class Schedule(Intervals, MessageView):
    """A member's plan, in mean kW. A fault brings a new revision."""

    revision: int
    binding: bool = Field(description="Whether trades follow the plan. Under a sharing rule it is only advice.")
    forecast_source: ForecastSource
    faults: list[str]
    notes: list[str] = Field([], description="Where the plan cannot do what the member asked for.")
    load_kw: list[float]
    generation_kw: list[float]
    import_kw: list[float]
    export_kw: list[float]
    buy_kw: list[float]
    sell_kw: list[float]
    curtail_kw: list[float]
    charge_kw: list[float]
    discharge_kw: list[float]
    stored_kwh: list[float]
    ev_charge_kw: list[float]
    ev_discharge_kw: list[float]
    ev_stored_kwh: list[float]
    put_off_kw: list[float]
    caught_up_kw: list[float]
    generator_kw: list[float]
    shed_kw: list[float]
    buy_price: list[float] = Field(description="In the pool, per kWh sent, if everyone keeps to the plan.")
    sell_price: list[float]
    grid_price: list[float] = Field(description="What a kWh from the pool saves: see the price rules.")
    export_price: list[float]


class Readings(Body):
    """Wh per interval. A null, or a direction that is left out, leaves what is stored as it is."""

    import_wh: Energies | None = None
    export_wh: Energies | None = None
    official_bought_wh: Allocations | None = Field(
        None, description="What the network operator allocated to it, to three decimals. A member cannot send it."
    )
    official_sold_wh: Allocations | None = None
    estimated: bool | Annotated[list[bool], _Length] = False

    @model_validator(mode="after")
    def _something_is_given(self) -> Self:
        if not (self.import_wh or self.export_wh or self.official_bought_wh or self.official_sold_wh):
            raise ValueError(message("invalid.one_or_both", one=key_name("import_wh"), other=key_name("export_wh")))
        return self


class ReadingsView(Intervals):
    revision: int
    import_wh: list[int | None]
    export_wh: list[int | None]
    quality: list[Quality]
    official_bought_wh: list[float | None] | None = Field(description="Null if no allocation has come for the day.")
    official_sold_wh: list[float | None] | None


class Stored(View):
    revision: int
    changed: int = Field(description="Values that were new or different. None are on a retry.")
    ignored: int = Field(description="Values that differ from a stored one of better quality, which stays.")
    missing_intervals: int


class DaySpan(Body):
    first_day: Day
    last_day: Day


class Filled(View):
    days: int = Field(description="Days on which a gap was filled.")


class MemberGaps(View):
    member: str
    days: int
    first_day: date
    last_day: date
    has_taken_part: bool = Field(description="Until it has, it can be removed or given another first day.")


class Waiting(View):
    """The days that are over and wait for readings."""

    days: int
    first_day: date | None
    last_day: date | None
    days_without_readings: int = Field(description="Those of them for which no one has any.")
    members: list[MemberGaps] = Field(description="Who holds the other days up.")


class UploadSettings(Body, FileSettings):
    """What a file's content may leave open."""

    name: Name = Field("the file", description="For messages.")
    # A query holds only text, which the community file's own keys refuse.
    step_minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    rate: Annotated[float, Field(gt=0, le=1e9)] | None = None
    columns: Json[dict[Label, Role]] | None = Field(None, description="A JSON object of headings and what each holds.")
    remember: bool = Field(False, description="Keep these settings for later meter files with the same headings.")
    again: bool = Field(False, description="Take a meter file as new, even if it was uploaded before.")


class Upload(MessageView):
    number: int | None = Field(None, description="Of its record under /v1/uploads.")
    format: str
    repeated: bool = Field(description="The same upload was taken before; this is the answer that it got.")
    state: UploadState = Field("in_use", description="What has become of a repeated upload since.")
    days_differing: int = Field(0, description="The days that a repeated upload would change, if sent with `again`.")
    members: list[str]
    first_day: date | None
    last_day: date | None
    days_changed: int
    notes: list[str]
    columns: list[ColumnView] = Field([], description="What each column was taken for, and why.")


class UploadPreview(MessageView):
    format: str | None
    problem: str | None = Field(description="Why the file would be refused.")
    setting: str | None = Field(description="The setting that the problem asks for, where it is one alone.")
    remembered: bool = Field(description="Answers given for an earlier file of this layout were used.")
    columns: list[ColumnView]
    import_kwh: float
    export_kwh: float
    day: Intervals | None = Field(description="The day that the curves show.")
    curves: list[Curve]
    notes: list[str]


class Totals(View):
    """The whole community's totals of a settled day."""

    day: date
    import_wh: int
    export_wh: int
    traded_wh: int
    traded_micro: int
    margin_micro: int = Field(0, description="What buyers paid beyond what sellers earned. The community keeps it.")
    saving_micro: int | None = Field(
        description="Saved by trades: the members' sum. Null under tiers, which need the month."
    )


class DayView(Intervals, MessageView):
    state: DayState = Field(
        description="open: takes forecasts. closed: past the gate, with no plan. cleared: has its plan. "
        "waiting: over, and not settled. settled: can be challenged. final."
    )
    allocation: str
    needs_plan: bool = Field(description="Trades follow a plan, or someone has equipment to steer.")
    planned: bool
    gate_closure: datetime
    members: int
    forecasts: int
    missing_prices: list[str]
    missing_readings: int = Field(description="Members with an interval that has no reading.")
    zeroed_members: int = Field(description="Members with a missing reading that was counted as zero.")
    estimated_members: int
    revision: int | None
    correction_due: bool
    challenge_until: datetime | None
    totals: Totals | None
    notes: list[str]
    problem: str | None = Field(description="Why the last step failed, until one succeeds.")


class Gap(View):
    member: str
    intervals: int


class DayDetail(DayView):
    gaps: list[Gap]
    zeroed: list[Gap] = Field(description="The missing readings that were counted as zero.")


class MemberDay(View):
    """A member's part in a settled day."""

    day: date
    state: Literal["settled", "final"]
    revision: int
    challenge_until: datetime | None
    import_wh: int
    export_wh: int
    bought_wh: int
    sold_wh: int
    paid_micro: int
    earned_micro: int
    saving_micro: int | None
    estimated_intervals: int


class Trades(Intervals):
    """A member's lines of a settled day."""

    totals: MemberDay
    metered_wh: list[int] = Field(description="Import less export.")
    import_wh: list[int] = Field(description="As it was shared: netted, where the rules say so.")
    export_wh: list[int]
    estimated: list[bool]
    bought_wh: list[int]
    sold_wh: list[int]
    buy_price_micro: list[int]
    sell_price_micro: list[int]
    paid_micro: list[int]
    earned_micro: list[int]


class StepResult(MessageView):
    step: Literal["clear", "revise", "renew", "settle", "finalise", "compensate", "bill", "pay", "move", "recover"]
    subject: str = Field(description="The day, month, fault or payment.")
    outcome: Literal["done", "previewed", "unchanged", "failed"]
    summary: str
    rows: list[dict[str, Any]] = Field([], description="Figures per member. Keys carry their units.")
