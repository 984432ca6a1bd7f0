"""The questions and answers of those who are still planning."""

from typing import Annotated, Any, Self

from pydantic import Base64Bytes, Field, model_validator

from peerwatt.community.site_keys import Roof
from peerwatt.keys import Number, Price
from peerwatt.messages import at_key, key_name
from peerwatt_platform.gateway.models.base import Body, MessageView, Name, View
from peerwatt_platform.labels import message

Amount = Annotated[Number, Field(ge=0, le=1e9)]


class PlanAnswers(Body, Roof):
    """What is typed into the form. `kwp` and `battery_kwh` are the largest sizes to try."""

    name: Name
    currency: Annotated[str, Field(min_length=1, max_length=12)]
    timezone: Name
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    kwp: Annotated[Number, Field(ge=1, le=10_000)]
    cost_per_kwp: Amount
    yearly_cost: Amount = 0
    battery_kwh: Annotated[Number, Field(ge=0, le=10_000)] = 0
    cost_per_kwh: Amount | None = None
    import_price: Price
    export_price: Price
    price: Price
    years: Annotated[int, Field(ge=1, le=50)] = 25
    discount_rate: Annotated[Number, Field(ge=0, le=0.3)] = 0.04


class SentFile(Body):
    name: Name
    content: Base64Bytes


class PlanRequest(Body):
    """A new or changed plan."""

    answers: PlanAnswers
    members: SentFile | None = Field(None, description="By default the stored plan's list stays.")
    weather: SentFile | None = None
    keep_weather: bool = Field(True, description="Without `weather`: whether the stored plan's stays.")

    @model_validator(mode="after")
    def _answers_agree(self) -> Self:
        answers = self.answers
        if answers.battery_kwh and answers.cost_per_kwh is None:
            raise ValueError(at_key("cost_per_kwh", message("planner.battery_needs_cost")))
        if answers.export_price >= answers.import_price:
            swapped = message("planner.prices_swapped", one=key_name("export_price"), other=key_name("import_price"))
            raise ValueError(swapped)
        if answers.price > answers.import_price:
            raise ValueError(message("planner.price_too_high", one=key_name("price"), other=key_name("import_price")))
        return self


class PlanState(MessageView):
    """The stored plan, and how far its calculation is."""

    answers: PlanAnswers
    members_file: str
    members: int
    weather_file: str | None
    share_done: float
    # Why the calculation stopped, if it did.
    failure: str | None
    finished: bool


class PlanPages(View):
    """The result in one language, as the parts that documents/handout_parts.py makes."""

    for_all: list[dict[str, Any]]
    for_planner: list[dict[str, Any]]
