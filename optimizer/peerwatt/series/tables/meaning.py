"""What a table means: its meters, its prices, or just its columns."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from peerwatt.errors import InputError
from peerwatt.messages import message
from peerwatt.series.areas import area_label
from peerwatt.series.channel import Channel
from peerwatt.series.counters import growth_of
from peerwatt.series.quality import all_measured
from peerwatt.series.reading import Flow, Quote, Reading, both_directions, exchanged, split_net, unsigned
from peerwatt.series.source import fold, quoted, words
from peerwatt.series.table import ColumnKind
from peerwatt.series.tables.axis import HOUR_S
from peerwatt.series.tables.candidates import Candidate, candidates_of, energy_between, meter_name
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.roles import MeterFlow, decide
from peerwatt.series.tables.rows import RowLabels
from peerwatt.series.tables.screening import apply_settings, screen
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.tables.stamps import NONE
from peerwatt.series.tables.vocabulary import Sense, sense_of
from peerwatt.series.units import KW, PriceUnit, currency_in, price_unit_in, quantity_in
from peerwatt.series.uses import ColumnUse, why

_AUSTRIAN_POINT = r"\bAT\d{6}[0-9A-Z]{20,27}\b"
# How a community's own table names its series, which are in kW unless they say otherwise.
_OWN_WORDS = r"\b(load|demand|pv|solar|generation|gen|wind|net|metered)\b"
_ASSUMED = ("only-series", "night", "sun", "file-name")


class TableReading(Reading):
    """The `Reading` of a table. Its columns are interpreted only when they are asked for."""

    def __init__(self, sheet: Sheet) -> None:
        layout = sheet.layout
        super().__init__(sheet.source, layout.name, layout.kind, layout.home or layout.timezone)
        self.sheet, self.layout, self.columns = sheet, layout, Columns(sheet)
        self.labels = RowLabels(self.columns)
        self._named: set[str] = set()
        # A table that is asked for its meters is shown as a meter's, whatever it looks like.
        self._is_meter = False

    def evident_kind(self) -> str:
        if self.kind != "table" or self.source.settings.columns or self.source.settings.direction:
            return "meter" if self.kind == "table" else self.kind
        senses = {index: sense_of(self.columns.label(index)) for index in self._numeric}
        row_units = [unit for index in self.labels.unit_columns for unit in self.labels.labels(index)[0][:20]]
        priced = [index for index, sense in senses.items() if sense.subject == "price"]
        units = {index: self.columns.quantity(index) for index, sense in senses.items() if not sense.subject}
        unitless = [index for index, unit in units.items() if not unit]
        if self._holds_only_prices(senses, row_units):
            return "price"
        if any(map(quantity_in, row_units)):
            return "meter"
        # Megawatts beside a price are a market's.
        if any(unit and (unit.watts < 1e6 or not priced) for unit in units.values()):
            return "table" if any(re.search(_OWN_WORDS, words(self.sheet.names[i])) for i in unitless) else "meter"
        is_stated = self.source.settings.price_unit or price_unit_in(self.sheet.title)
        if any(map(price_unit_in, row_units)) or (priced and not unitless) or (is_stated and not priced):
            return "price"
        # Columns such as `Verbrauch` are a meter whose unit has to be asked for.
        plain = [i for i in unitless if senses[i].tells_of_energy and not senses[i].stem]
        is_own = priced or any(re.search(_OWN_WORDS, words(self.sheet.names[index])) for index in unitless)
        return "meter" if (plain or self.labels.register_columns) and not is_own else "table"

    def _holds_only_prices(self, senses: dict[int, Sense], row_units: list[str]) -> bool:
        """Return whether its name or a column speaks of prices, while no column speaks of a meter."""
        others = {index: sense for index, sense in senses.items() if not sense.subject}
        if any(self.columns.own_quantity(i) or own.side or own.either_way or own.is_net for i, own in others.items()):
            return False
        has_quantity = any(map(quantity_in, row_units))
        if any(sense.subject == "price" for sense in senses.values()):
            # Beside a price and no amount of energy, a column that says `kWh` tells what the price is for.
            return has_quantity and not any(sense.tells_of_energy for sense in others.values())
        told = [sense_of(self.sheet.grid.sheet)]
        # A title or a file's name counts only where nothing gives a unit of energy.
        if not has_quantity and not any(map(self.columns.quantity, others)):
            told += [sense_of(self.sheet.title), sense_of(re.split(r"[/\\]", self.source.name)[-1])]
        is_named = any(sense.subject == "price" for sense in told) and not any(sense.side for sense in told)
        is_plain = len(others) == 1 or not any(sense.stem for sense in others.values())
        return bool(others) and is_plain and (is_named or any(map(currency_in, row_units)))

    def needs_timezone(self) -> bool:
        return self.sheet.own_zone is None and bool((self.sheet.timing.stamps.offset_s == NONE).any())

    def column_names(self) -> list[str]:
        return [self.sheet.names[index] for index in self.columns.indices]

    def has_column(self, name: str, *, exact: bool) -> bool:
        return bool(self.columns.matching(name, exact=exact))

    def column(self, name: str, kind: ColumnKind, currency: str | None = None) -> Channel:
        index = self.columns.index(name)
        heading, values = self.sheet.names[index], self.columns.values(index)
        if kind == "price":
            unit = self.columns.price_unit(index, self._common_unit) or PriceUnit(None, 1)
            return exchanged(
                Quote("", unit.currency, self.columns.channel(index, values / unit.divisor)), self.source, currency
            )
        if kind == "other":
            return self.columns.channel(index, values)
        quantity = self.columns.quantity(index, self._common_unit if quantity_in(self._common_unit) else "")
        if quantity is None and self._sounds_like_energy(heading):
            raise self._unit_unknown(heading)
        role, axis = (self.source.settings.columns or {}).get(heading, ""), self.columns.axis
        is_energy = quantity and quantity.is_energy
        if role.endswith("-total") or (not role and is_energy and growth_of(values, axis.starts_s) == "running"):
            totals = Channel(axis.starts_s, axis.ends_s, values, self.labels.quality(index))
            is_daily = growth_of(values, axis.starts_s) == "daily"
            return energy_between(
                totals, self.sheet, np.arange(len(values)), heading, quantity or KW, self.source, is_daily=is_daily
            )
        if quantity not in (None, KW):
            self.source.note(message("file.converted_to_kw", unit=str(quantity)))
        quality = self.labels.quality(index) if self.labels.flag_columns else None
        return self.columns.channel(index, values, quantity or KW, quality)

    def _unit_unknown(self, heading: str) -> InputError:
        advice = '; set `unit` to "kW", "kWh" or another'
        advice += "" if sense_of(heading).side else ", or `price_unit` if it holds prices"
        return self.source.question(message("file.no_unit", name=quoted(heading)), "unit", advice)

    def _sounds_like_energy(self, heading: str) -> bool:
        # Over an hour, kW and kWh are the same number.
        named = "nerg" in heading.lower() and re.search(r"\benerg(y|ie|ia|i)\b", words(heading))
        return bool(named) and bool((self.columns.axis.ends_s - self.columns.axis.starts_s != HOUR_S).any())

    @cached_property
    def _common_unit(self) -> str:
        units = {unit for index in self.labels.unit_columns for unit in self.labels.labels(index)[0] if unit.strip()}
        if len(units) > 1:
            raise self.source.error(message("file.mixed_units", units=", ".join(sorted(units)[:4])))
        return units.pop() if units else ""

    @cached_property
    def _labelling(self) -> dict[int, str]:
        labels = self.labels
        kinds = {"point": labels.point_columns, "row-kind": labels.register_columns, "row-unit": labels.unit_columns}
        return dict.fromkeys(labels.flag_columns, "quality") | {i: kind for kind, own in kinds.items() for i in own}

    @cached_property
    def _numeric(self) -> list[int]:
        layout = self.layout
        listed = (
            set(self.sheet.find(layout.values or ".+")) - set(self._labelling) - set(self.sheet.find(layout.ignore))
        )
        named = {fold(name) for name in self.source.settings.columns or ()}
        return [
            index
            for index in self.columns.indices
            if (self.sheet.folded[index] in named and index not in self._labelling)
            or (index in listed and ((self.kind == "meter" and layout.values) or self.columns.holds_numbers(index)))
        ]

    @cached_property
    def _decided(self) -> tuple[list[Candidate], list[tuple[str, MeterFlow]]]:
        """Return every candidate with its use, and the series that are taken, each with its metering point."""
        candidates = candidates_of(self.labels, self._numeric)
        self._named = apply_settings(candidates, self.source)
        points = defaultdict(list)
        for candidate in candidates:
            points[candidate.group.point, self._point_in(candidate.heading) * (self.kind == "meter")].append(candidate)
        taken = []
        for (point, _), own in points.items():
            screen(own)
            found = decide(own, self.sheet)
            sides = [series.side or series.members[0].use for series in found]
            is_wide = len(set(sides)) < len(sides) or any(series.is_known for series in found)
            by_stem: dict[str, list[MeterFlow]] = defaultdict(list)
            for series in found:
                by_stem[series.sense.stem] += [series] * (not series.is_known)
            for series in found:
                first = series.members[0]
                name = meter_name(first.name) if is_wide else self._point_in(first.heading)
                # `Haus 1 Bezug` and `Haus 1 Einspeisung` are one meter, while a load and its roof are two series.
                pair = [meter_name(own.members[0].name) for own in by_stem[first.sense.stem]]
                if is_wide and len(set(pair)) == 2 and not re.search(_OWN_WORDS, words(" ".join(pair))):
                    name = first.sense.stem or name
                taken.append((" ".join(dict.fromkeys(filter(None, (point, name)))), series))
        return candidates, taken

    def _point_in(self, heading: str) -> str:
        titled = set(re.findall(_AUSTRIAN_POINT + r"|\b\d{14}\b" * (self.kind == "meter"), self.sheet.title))
        found = re.search(_AUSTRIAN_POINT, heading)
        return found[0] if found else titled.pop() if len(titled) == 1 else ""

    def named_columns(self) -> set[str]:
        if self.kind == "price" or not self._decided:
            return set()
        return self._named | {name for name in self.source.settings.columns or () if self.has_column(name, exact=False)}

    def flows(self) -> list[Flow]:
        if self.kind != "price" and not self.found_flows:
            self._is_meter = True
            self._ask()
            sided = Counter(point for point, series in self._decided[1] if series.side)
            self.found_flows = [
                flow
                for point, series in self._decided[1]
                for flow in self._flows(point, series, is_alone=sided[point] <= bool(series.side))
            ]
        return super().flows()

    def _ask(self) -> None:
        """Raise the first question that the table leaves open."""
        candidates, taken = self._decided
        if unknown := [candidate for candidate in candidates if candidate.use == "unknown"]:
            first = unknown[0]
            names = list(dict.fromkeys(c.name for c in unknown if c.reason == first.reason))
            is_alone = not taken and len({c.name for c in unknown}) == 1 and not first.sense.is_net
            if is_alone and (
                first.reason == "contradiction" or (first.reason == "no-direction" and not first.sense.stem)
            ):
                cause = message("file.no_direction", name=quoted(first.name), why=why(first.reason))
                raise self.source.question(cause, "direction", '; set `direction` to "import" or "export"')
            example = json.dumps(names[0][:80], ensure_ascii=False)
            role = "import-total" if first.reason == "may-be-total" else "import"
            listed = [*map(quoted, names[:6]), *["…"] * (len(names) > 6)]
            raise self.source.question(
                message("file.open_columns", count=len(names), names=listed, why=why(first.reason)),
                "columns",
                f'; set `columns = {{ {example} = "{role}" }}`, with import, export, net, import-total, export-total '
                "or ignore for each",
            )
        if not taken and candidates:
            reasons = "; ".join(list(dict.fromkeys(str(candidate.described()) for candidate in candidates))[:4])
            advice = f" ({reasons}); if one is, name it in `columns`"
            raise self.source.question(message("file.no_energy"), "columns", advice)
        for member in (member for _, series in taken for member in series.members if member.unit is None):
            raise self._unit_unknown(member.heading)
        if self.source.settings.direction and {"import", "export"} <= {series.side for _, series in taken}:
            raise both_directions(self.source)

    def _flows(self, point: str, series: MeterFlow, *, is_alone: bool) -> Iterator[Flow]:
        first, channel = series.members[0], series.channel
        self.source.notes.extend(note for own in series.members for note in own.notes if note not in self.source.notes)
        if first.reason in _ASSUMED and (self.kind == "table" or series.side == "export"):
            measure = message(f"file.measure.{series.side}")
            self.source.note(message("file.taken_as", name=quoted(first.name), side=measure, why=why(first.reason)))
        if first.use == "bought" or first.use == "sold":
            yield Flow(point, first.use, unsigned(channel))
            return
        side = self.source.settings.direction or series.side or "import"
        is_signed = len(channel) > 0 and channel.values.min() < 0
        is_flipped = is_signed and channel.values.max() <= 0
        if is_flipped and (
            side == "export" or not is_alone or (series.sense.side and series.shape.is_negative_at_night)
        ):
            yield Flow(point, side, unsigned(channel))
        elif is_signed and is_alone:
            other = message("file.measure.import" if side == "export" else "file.measure.export")
            self.source.note(message("file.negative", side=other), "; `columns` overrules that")
            yield from split_net(point, replace(channel, values=-channel.values) if side == "export" else channel)
        else:
            yield Flow(point, side, channel)

    def turns_itself(self) -> bool:
        return True

    def uses(self) -> list[ColumnUse]:
        sheet, kind = self.sheet, "meter" if self._is_meter else self.evident_kind()
        has_spans = sheet.timing.stamps.until is not None
        timed = "spans" if has_spans else "ends" if sheet.timing.at_end else "starts"
        found: dict[int, list[ColumnUse]] = defaultdict(list)
        for candidate in self._decided[0] if kind == "meter" else ():
            found[candidate.index].append(candidate.described())
        for index, name in enumerate(sheet.names):
            if index in sheet.time_columns:
                is_read = index in sheet.read_columns
                found[index] = [ColumnUse(name, "time", timed) if is_read else ColumnUse(name, "ignore", "spare-time")]
            elif name and index not in found:
                found[index] = [self._use_of(index, kind)]
        unread = [ColumnUse(kind, "ignore", "not-in-format") for kind in self.labels.left_out]
        return list(dict.fromkeys([*(use for index in sorted(found) for use in found[index]), *unread]))

    def _use_of(self, index: int, kind: str) -> ColumnUse:
        name = self.sheet.names[index]
        if index in self._labelling:
            return ColumnUse(name, "label", self._labelling[index])
        if index not in self._numeric:
            return ColumnUse(name, "ignore", "not-in-format" if self.layout.values else "text")
        if kind == "table":
            return ColumnUse(name, "series", "by-name", str(self.columns.quantity(index) or ""))
        if index in self._priced:
            return ColumnUse(name, "price", "format" if self.kind == "price" else "heading")
        return ColumnUse(name, "ignore", "no-price")

    def open_curves(self) -> dict[str, Channel]:
        candidates = self._decided[0] if self._is_meter else []
        return {c.name: c.channel for c in candidates[:200] if c.use not in ("ignore", "label")}

    def quotes(self) -> list[Quote]:
        if self.kind != "meter" and not self.found_quotes:
            self.found_quotes = list(self._read_quotes())
        return super().quotes()

    @cached_property
    def _priced(self) -> list[int]:
        labels = {index: self.columns.label(index) for index in self._numeric}
        senses = {index: sense_of(label) for index, label in labels.items()}
        priced = [index for index, sense in senses.items() if sense.subject == "price"]
        rest = [index for index, sense in senses.items() if not sense.subject and not quantity_in(labels[index])]
        return self._numeric if self.kind == "price" else priced or rest

    def _read_quotes(self) -> Iterator[Quote]:
        names = self.sheet.names
        zone = next((name for name in names if name.upper().startswith("BZN|")), "")
        for index in self._priced:
            values = self.columns.values(index)
            for group in self.labels.groups:
                stated, axis = self.columns.price_unit(index, group.unit), group.axis
                unit = stated or price_unit_in(f"/{group.unit}") or PriceUnit(currency_in(group.unit), 1)
                if not stated and unit.divisor == 1:
                    self.source.note(message("file.prices_per_kwh"), "; `price_unit` overrules that")
                raw = Channel(
                    axis.starts_s, axis.ends_s, values[group.rows] / unit.divisor, all_measured(len(group.rows))
                )
                channel = self.columns.checked(raw, axis, index, self.sheet.lines_of(group.rows))
                if self.layout.sparse_hours and len(channel):
                    channel = _whole_hours(channel, axis.span_s[1])
                area = area_label(group.point or group.register or zone or names[index])
                yield Quote(area, unit.currency, channel, is_unit_assumed=not stated)


def _whole_hours(channel: Channel, last_s: int) -> Channel:
    """Let a price that is alone at the top of its hour hold for the hour."""
    following_s = np.append(channel.starts_s[1:], last_s)
    alone = (channel.starts_s % HOUR_S == 0) & (following_s >= channel.starts_s + HOUR_S)
    return replace(
        channel, ends_s=np.where(alone, np.maximum(channel.ends_s, channel.starts_s + HOUR_S), channel.ends_s)
    )
