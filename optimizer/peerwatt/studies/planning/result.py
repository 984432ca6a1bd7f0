"""What a planning study finds. Money is in the community's currency, and figures are a first year's unless summed."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from peerwatt.messages import Message


def _remark(given: Any) -> str:
    if isinstance(given, str):
        return given
    return Message(given["text"], given["message"]) if given["message"] else given["text"]


def _stored(remark: str) -> dict[str, Any]:
    return {"text": str(remark), "message": remark.data if isinstance(remark, Message) else None}


# A message keeps its key in JSON, so that it can be worded in another language later.
Remark = Annotated[str, PlainValidator(_remark), PlainSerializer(_stored)]
Cause = Literal["import_price", "export_price", "yield", "rough_load"]


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True)


class Appraisal(_Figures):
    """What an outlay returns."""

    outlay: float
    # Undiscounted, by year. The first entry is the purchase.
    cash_flows: tuple[float, ...]
    npv: float
    # It may lie beyond the years that count. None if it is never paid back.
    simple_payback_years: float | None


class OwnerAppraisal(Appraisal):
    # The price per shared kWh at which `npv` is zero. None if the price does not move it.
    break_even_price: float | None


class Size(_Figures):
    """One size of roof and battery, and what it is worth to all members together."""

    kwp: float
    battery_kwh: float
    outlay: float
    yearly_saving: float
    npv: float
    # The battery was not replayed at this size: it keeps the share of the perfect saving that a replayed one kept.
    estimated: bool


class Energy(_Figures):
    """All members' energy over some span."""

    use_kwh: float
    solar_kwh: float
    # What members received from their neighbours or the shared battery.
    shared_kwh: float
    import_kwh: float
    export_kwh: float


class MemberYear(_Figures):
    """One member's year. It is private to that member."""

    name: str
    use_kwh: float
    bought_kwh: float
    sold_kwh: float
    # Alone, and without the new equipment.
    cost_before: float
    # On its bills, before what it pays for equipment.
    saving: float


class PriceRange(_Figures):
    """The prices per shared kWh at which no member loses, equipment included. None is an open end."""

    lowest: float | None
    highest: float | None


class Sensitivity(_Figures):
    """The best size's worth to all members if one assumption is wrong."""

    cause: Cause
    # Such as -0.2 for a fifth less. None for `rough_load`, where standard profiles vary as measured homes do.
    change: float | None
    yearly_saving: float
    npv: float


class PlanningResult(_Figures):
    """All but `sizes` describes the best size."""

    format_version: Literal[1] = 1
    name: str
    currency: str
    years: int
    discount_rate: float
    # The mean over the year. None unless all members have one tariff, without tiers.
    import_price: float | None = None
    export_price: float | None = None
    # The equipment's upkeep, which `yearly_saving` is before.
    yearly_cost: float = 0
    sizes: tuple[Size, ...]
    best: Size
    together: Appraisal
    # By member id, as is `members`.
    owners: dict[str, OwnerAppraisal]
    members: dict[str, MemberYear]
    year: Energy
    # January first.
    months: tuple[Energy, ...]
    # The mean that sellers earn per shared kWh. None if nothing is shared.
    price: float | None
    # The mean that buyers pay, where it differs. All other prices for sharing are the sellers'.
    buy_price: float | None = None
    # None if no price lets everyone gain.
    price_range: PriceRange | None
    sensitivities: tuple[Sensitivity, ...]
    # What the reader should know, the data's sources among it.
    remarks: tuple[Remark, ...]
