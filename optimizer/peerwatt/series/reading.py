"""What a file holds, whatever its format."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

import numpy as np

from peerwatt.errors import InputError, suggest
from peerwatt.messages import Message, message
from peerwatt.series.areas import area_code, area_label
from peerwatt.series.channel import Channel, add, splice
from peerwatt.series.plausible import doubts_about_price
from peerwatt.series.source import Source, quoted, words
from peerwatt.series.table import ColumnKind
from peerwatt.series.units import currency_code
from peerwatt.series.uses import ColumnUse

Direction = Literal["import", "export"]
# What crossed the meter, or the part of it that the network operator allocated within the community.
Measure = Literal["import", "export", "bought", "sold"]
MEASURES: tuple[Measure, ...] = ("import", "export", "bought", "sold")


@dataclass(frozen=True, eq=False)
class Flow:
    """One register of a meter."""

    point: str
    direction: Measure
    channel: Channel
    register: str = ""


@dataclass(frozen=True, eq=False)
class Quote:
    """One zone's prices, per kWh in the file's currency."""

    area: str
    currency: str | None
    channel: Channel
    is_unit_assumed: bool = False


@dataclass(frozen=True)
class Holder:
    """Whose a metering point is, and the days on which it took part, where a file says so."""

    name: str = ""
    first_day: date | None = None
    last_day: date | None = None


@dataclass(frozen=True, eq=False)
class Meter:
    """The series of one metering point, with its holder's name and days where the file gives them."""

    imports: Channel | None
    exports: Channel | None
    bought: Channel | None = None
    sold: Channel | None = None
    name: str = ""
    first_day: date | None = None
    last_day: date | None = None

    @property
    def channels(self) -> dict[Measure, Channel]:
        """Return the import and export series that the meter has."""
        sides: dict[Measure, Channel | None] = {"import": self.imports, "export": self.exports}
        return {direction: channel for direction, channel in sides.items() if channel is not None}

    @property
    def allocation(self) -> dict[Measure, Channel]:
        """Return the network operator's allocation, as far as the meter has its bought and sold series."""
        sides: dict[Measure, Channel | None] = {"bought": self.bought, "sold": self.sold}
        return {measure: channel for measure, channel in sides.items() if channel is not None}


@dataclass(eq=False)
class Reading:
    """The meters or prices of one file. Tables add their columns, and convert only what is asked for."""

    source: Source
    format: str
    kind: Literal["meter", "price", "table"]
    # Where the publisher's customers live, if the format tells.
    home_timezone: str | None = None
    found_flows: Sequence[Flow] = ()
    found_quotes: Sequence[Quote] = ()
    # The files of an archive.
    parts: Sequence["Reading"] = field(default=(), repr=False)
    holders: Mapping[str, Holder] = field(default_factory=dict)
    found_uses: Sequence[ColumnUse] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.source.notes)

    def evident_kind(self) -> str:
        """Return `kind`, but `meter` or `price` for a table whose units tell."""
        return self.parts[0].evident_kind() if self.parts else self.kind

    def needs_timezone(self) -> bool:
        """Return whether the file names no time zone, so that its times are read in the community's."""
        return any(part.needs_timezone() for part in self.parts)

    def uses(self) -> list[ColumnUse]:
        """Return what each column was taken for. A format without columns has an entry for each kind of series."""
        flows = [ColumnUse(flow.register or flow.direction, flow.direction, "format") for flow in self.found_flows]
        quotes = [ColumnUse(quote.area or "price", "price", "format") for quote in self.found_quotes]
        inner = [use for part in self.parts for use in part.uses()]
        return list(dict.fromkeys([*flows, *quotes, *self.found_uses, *inner]))

    def open_curves(self) -> dict[str, Channel]:
        """Return each column that is or may be energy, to show while a question is open."""
        return {name: channel for part in self.parts for name, channel in part.open_curves().items()}

    def named_columns(self) -> set[str]:
        """Return the keys of the `columns` setting that it has a column for."""
        return {name for part in self.parts for name in part.named_columns()}

    def turns_itself(self) -> bool:
        """Return whether its flows already follow the `direction` setting."""
        return bool(self.parts)

    def flows(self) -> list[Flow]:
        """Return one series for each metering point, measure and register, joined across an archive's files."""
        pieces = defaultdict(list)
        stated = None if self.turns_itself() else self.source.settings.direction
        for flow in [*self.found_flows, *(flow for part in self.parts for flow in part.flows())]:
            if len(flow.channel):
                measure = stated if stated and flow.direction in ("import", "export") else flow.direction
                pieces[flow.point, measure, flow.register, flow.direction].append(flow)
        if stated and {key[3] for key in pieces} >= {"import", "export"}:
            raise both_directions(self.source)
        return [
            Flow(
                point,
                direction,
                splice([flow.channel for flow in flows], self.source, message(f"file.measure.{direction}")),
                register,
            )
            for (point, direction, register, _), flows in pieces.items()
        ]

    def quotes(self) -> list[Quote]:
        """Return one price series for each bidding zone and currency, joined across an archive's files."""
        pieces = defaultdict(list)
        for quote in [*self.found_quotes, *(quote for part in self.parts for quote in part.quotes())]:
            if len(quote.channel):
                pieces[quote.area, quote.currency].append(quote)
        label = message("file.the_price")
        return [
            replace(own[0], channel=splice([q.channel for q in own], self.source, label)) for own in pieces.values()
        ]

    def column_names(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.column_names()))

    def has_column(self, name: str, *, exact: bool) -> bool:
        return any(part.has_column(name, exact=exact) for part in self.parts)

    def column(self, name: str, kind: ColumnKind, currency: str | None = None) -> Channel:
        """Return a table's column in mean kW, in `currency` per kWh, or as it stands."""
        pieces = [part.column(name, kind, currency) for part in self.parts if part.has_column(name, exact=False)]
        return splice(pieces, self.source, message("file.column", name=f"'{name}'"))

    def meters(self) -> dict[str, Meter]:
        """Return the meters by metering point, with their registers added up. The key is "" if the file names none."""
        if self.evident_kind() == "price":
            raise self.source.error(message("file.is_prices", format=self.format))
        named = self.source.settings.columns
        for name in sorted(named.keys() - self.named_columns()) if named else ():
            known = [use.column for use in self.uses()] * bool(self.column_names())
            cause = message("file.unknown_column", name=quoted(name), hint=suggest(name, known))
            in_terminal = f"`columns` names {name!r}, which is no column of it{suggest(name, known)}"
            raise self.source.error(Message(in_terminal, cause.data), setting="columns")
        registers: dict[str, dict[str, list[Channel]]] = defaultdict(lambda: defaultdict(list))
        for flow in self.flows():
            registers[flow.point][flow.direction].append(flow.channel)
        for sides in registers.values():
            if any(len({channel.span_s for channel in channels}) > 1 for channels in sides.values()):
                self.source.note(message("file.registers_differ"))
        if not registers:
            raise self.source.error(message("file.no_energy"))
        meters = {}
        for point, sides in registers.items():
            imports, exports, bought, sold = (add(sides[side]) if side in sides else None for side in MEASURES)
            holder = self.holder(point) or Holder()
            meters[point] = Meter(imports, exports, bought, sold, holder.name, holder.first_day, holder.last_day)
        return meters

    def holder(self, point: str) -> Holder | None:
        """Return who holds a metering point. An archive's files may cover other months, so they give only the name."""
        inner = next(filter(None, (part.holder(point) for part in self.parts)), None)
        return Holder(inner.name) if inner else self.holders.get(point)

    def quote(self, area: str | None = None) -> Quote:
        """Return the prices of one bidding zone. `area` is needed only if the file holds several."""
        if self.kind == "meter":
            raise self.source.error(message("file.is_readings", format=self.format))
        quotes = self.quotes()
        if not quotes:
            raise self.source.error(message("file.no_prices"))
        area = area or self.source.settings.area
        if len(quotes) == 1 and not (area and quotes[0].area):
            return quotes[0]
        codes = list(dict.fromkeys(area_code(quote.area) for quote in quotes))
        if area is None:
            raise self.source.question(
                message("file.several_areas", areas=", ".join(codes)), "area", "; set `area` to one of them"
            )
        for name_of in (area_label, area_code):
            for quote in quotes:
                if words(name_of(quote.area)) == words(name_of(area)):
                    return quote
        raise self.source.error(message("file.unknown_area", area=area, hint=suggest(area, codes)))

    def prices(self, area: str | None, currency: str, rate: float | None = None) -> Channel:
        """Return one zone's prices, in `currency` per kWh."""
        return exchanged(self.quote(area), self.source, currency, rate)


def both_directions(source: Source) -> InputError:
    """Return the refusal of the `direction` setting for a file that has both."""
    return source.question(message("file.both_directions"), "direction", ", so `direction` cannot apply; leave it out")


def require_price_unit(quote: Quote, source: Source) -> None:
    """Ask for the unit of prices that state none, and are too high to be per kWh."""
    if quote.is_unit_assumed and doubts_about_price(quote.channel, source.settings.currency or quote.currency or "EUR"):
        cause = message("file.no_price_unit", mean=round(quote.channel.mean, 2))
        raise source.question(cause, "price_unit", '; set `price_unit`, such as "EUR/MWh" or "ct/kWh"')


def exchanged(quote: Quote, source: Source, currency: str | None, rate: float | None = None) -> Channel:
    """Return the prices in `currency`. Ask for the exchange rate if the file's currency differs and none is set."""
    theirs = currency_code(source.settings.currency) if source.settings.currency else quote.currency
    if currency is None or theirs == currency_code(currency):
        return quote.channel
    if rate := rate or source.settings.rate:
        source.note(message("file.converted", rate=rate, currency=currency, theirs=theirs or message("file.its_unit")))
        return replace(quote.channel, values=quote.channel.values * rate)
    if theirs:
        raise source.question(
            message("file.other_currency", theirs=theirs, currency=currency),
            "rate",
            f"; set `rate` to the {currency} for one {theirs}",
        )
    return quote.channel


def split_net(point: str, channel: Channel) -> list[Flow]:
    """Split a signed series, positive when drawing, into import and export."""
    return [
        Flow(point, "import", replace(channel, values=np.maximum(channel.values, 0))),
        Flow(point, "export", replace(channel, values=np.maximum(-channel.values, 0), flags={})),
    ]


def unsigned(channel: Channel) -> Channel:
    """Make an export series positive, since some publishers store it negative."""
    return replace(channel, values=np.abs(channel.values)) if (channel.values <= 0).all() else channel
