"""The first-start guide's questions and answers."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from peerwatt.community.billing_keys import Fee, PeriodLength
from peerwatt.community.contact_keys import Language
from peerwatt.community.tax_keys import VatPercent
from peerwatt.keys import Number, Price
from peerwatt.messages import key_name
from peerwatt.series.spec import FileSettings
from peerwatt_platform.gateway.models.base import Body, Day, MessageView, Name, View
from peerwatt_platform.gateway.models.uploads import ColumnView
from peerwatt_platform.labels import message


class FileReply(Body):
    """What has been said of one file."""

    settings: FileSettings = FileSettings()
    is_table: bool = Field(False, description="Each of its columns is a member.")
    remember: bool = Field(False, description="Later files with its headings are read alike.")


class FileChoices(Body):
    """What the files may leave open. Time zone and currency are by default those of their publisher."""

    timezone: Name | None = None
    currency: Name | None = None
    settings: FileSettings = FileSettings()
    replies: dict[Name, FileReply] = Field({}, description="By the file's name.")


class OpenFile(MessageView):
    name: str
    question: str
    may_be_table: bool


class OpenFiles(View):
    """The files that must be explained before members can be found."""

    open_files: list[OpenFile]


class FoundMember(View):
    id: str
    name: str
    metering_points: tuple[str, ...]
    directions: Literal["import", "export", "both"]


class Findings(MessageView):
    """What the files say of the community."""

    timezone: str
    currency: str
    allocation: str
    first_day: date
    last_day: date
    challenge_hours: float
    members: list[FoundMember]
    remarks: list[str]
    columns: list[ColumnView]


class Answers(FileChoices):
    """The answers from which a market is founded. Prices are per kWh, before VAT."""

    from_plan: bool = Field(False, description="The members are the stored plan's, and no files are read.")
    name: Name
    language: Language = "en"
    first_day: Day
    challenge_hours: Annotated[Number, Field(ge=0, le=24 * 366)]
    pricing: Literal["fixed", "mid-market"] = "fixed"
    buy_price: Price | None = None
    sell_price: Price | None = None
    import_price: Price | None = Field(None, description="What members pay their suppliers.")
    export_price: Price | None = None
    fees: Annotated[tuple[Fee, ...], Field(max_length=10)] = ()
    vat_percent: VatPercent = 0
    period: PeriodLength = "month"

    @model_validator(mode="after")
    def _prices_are_whole(self) -> Self:
        if (self.import_price is None) != (self.export_price is None):
            raise ValueError(message("guide.both_prices"))
        if self.pricing == "fixed" and None in (self.buy_price, self.sell_price):
            raise ValueError(message("guide.fixed_needs", one=key_name("buy_price"), other=key_name("sell_price")))
        if self.pricing != "fixed" and self.import_price is None:
            needs = message("guide.mid_market_needs", one=key_name("import_price"), other=key_name("export_price"))
            raise ValueError(needs)
        return self


class Guide(View):
    open: bool = Field(description="The market was founded in the guide, and bills nothing until the guide is ended.")
