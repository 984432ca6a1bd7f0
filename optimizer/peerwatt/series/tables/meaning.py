"""What a table's columns and rows mean: which meter, which direction, which zone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peerwatt.arrays import Bools, Floats, Ints
from peerwatt.errors import InputError
from peerwatt.series.areas import area_label
from peerwatt.series.channel import Channel, add
from peerwatt.series.reading import Direction, Flow, Quote, Reading, exchanged, split_net, unsigned
from peerwatt.series.source import fold, quoted, words
from peerwatt.series.table import ColumnKind
from peerwatt.series.tables.axis import HOUR_S, Axis
from peerwatt.series.tables.columns import Columns
from peerwatt.series.tables.grid import bare, categories
from peerwatt.series.tables.layout import IMPORT, NOT_ENERGY, PRICE
from peerwatt.series.tables.numbers import is_number
from peerwatt.series.tables.sheet import Sheet
from peerwatt.series.tables.stamps import NONE
from peerwatt.series.units import KW, KWH, PriceUnit, Quantity, price_unit_in, quantity_in, without_unit

MAX_SERIES = 50_000
MAX_REGISTERS = 200
_METER_WORDS = r"consu?[mo]|verbr|bezug|forbruk|usage|energ|import|export|einspeis|inje|value|wert|valeur|volum"
_FEED_IN = r"einspeis|inje[ck]t|feed in|\bprod(uction|uite)?\b"
_AUSTRIAN_POINT = r"\bAT\d{6}[0-9A-Z]{20,27}\b"


@dataclass(frozen=True, eq=False)
class _Group:
    """Rows that form one series."""

    point: str
    register: str
    unit: str
    rows: Ints
    axis: Axis


class TableReading(Reading):
    def __init__(self, sheet: Sheet) -> None:
        layout = sheet.layout
        super().__init__(sheet.source, layout.name, layout.kind, layout.home or layout.timezone)
        self.sheet, self.layout, self.columns = sheet, layout, Columns(sheet)

    def evident_kind(self) -> str:
        if self.kind != "table":
            return self.kind
        numeric = self._numeric_columns()
        in_rows = [self.sheet.cells(index, 1)[0] for index in self._roles[1:] if index is not None]
        unitless = [self.sheet.names[index] for index in numeric if not self.columns.quantity(index)]
        powers = [name for name in unitless if not re.search(f"{PRICE}|{NOT_ENERGY}", words(name))]
        if any(map(quantity_in, in_rows)) or (len(unitless) < len(numeric) and not any(map(self._direction, powers))):
            return "meter"
        priced = any(map(price_unit_in, in_rows)) or any(map(self.columns.price_unit, numeric))
        named = numeric and all(re.search(PRICE, self.sheet.folded[index]) for index in numeric)
        if named or (priced and not self._has_unitless(numeric)):
            return "price"
        # One or two columns such as `Verbrauch` are a meter whose unit has to be asked for.
        is_download = 0 < len(numeric) <= 2 and all(re.search(_METER_WORDS, self.sheet.folded[i]) for i in numeric)
        return "meter" if is_download else "table"

    def _has_unitless(self, numeric: list[int]) -> bool:
        return len(numeric) > 1 and not all(map(self.columns.price_unit, numeric))

    def needs_timezone(self) -> bool:
        return self.sheet.own_zone is None and bool((self.sheet.timing.stamps.offset_s == NONE).any())

    def column_names(self) -> list[str]:
        return [self.sheet.names[index] for index in self.columns.indices]

    def has_column(self, name: str, *, exact: bool) -> bool:
        return bool(self.columns.matching(name, exact=exact))

    def column(self, name: str, kind: ColumnKind, currency: str | None = None) -> Channel:
        index = self.columns.index(name)
        heading, values = self.sheet.names[index], self.sheet.numbers(index)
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
        if quantity not in (None, KW):
            self.source.note(f"values in {quantity} are converted to mean kW")
        channel = self.columns.channel(index, values, quantity or KW)
        if self._flag_columns and len(channel):
            flagged = self._flags(index, self.layout.estimated)
            estimated = np.isin(channel.starts_s, self.columns.axis.starts_s[flagged])
            return replace(channel, estimated=estimated)
        return channel

    def _unit_unknown(self, heading: str) -> InputError:
        return self.source.error(
            f'column {quoted(heading)} may hold power or energy; set `unit` to "kW", "kWh" or another'
        )

    def _sounds_like_energy(self, heading: str) -> bool:
        # Over an hour, kW and kWh are the same number.
        named = "nerg" in heading.lower() and re.search(r"\benerg(y|ie|ia|i)\b", words(heading))
        return bool(named) and bool((self.columns.axis.ends_s - self.columns.axis.starts_s != HOUR_S).any())

    def _label_column(self, pattern: str) -> int | None:
        """A column of labels, as opposed to a series that happens to have such a name."""
        for index in self.sheet.find(pattern):
            cells = self.sheet.cells(index, 50)
            if self.kind != "table" or not all(
                (is_number(cell) and len(cell) < 9) or re.fullmatch(r"-?\d+[.,]\d+(e0)?", cell)
                for cell in cells
                if cell
            ):
                return index
        return None

    @cached_property
    def _roles(self) -> tuple[int | None, int | None, int | None]:
        """The columns that name each row's metering point or zone, its register, and its unit."""
        layout = self.layout
        register = self._label_column(layout.register)
        if register is None and self.kind == "table" and len(self.sheet.names) < 20:
            # Whatever its heading, a column that says both import and export is the register.
            for index in self.columns.indices:
                labels = set(self.sheet.cells(index, 50_000))
                if len(labels) < 10 and {"import", "export"} <= set(map(self._direction, labels)):
                    register = index
        return self._label_column(layout.point), register, self._label_column(f"{layout.units}|currency")

    @cached_property
    def _common_unit(self) -> str:
        index = self._label_column(self.layout.units)
        units = set() if index is None else set(self.sheet.cells(index)) - {""}
        if len(set(map(fold, units))) > 1:
            raise self.source.error(f"its rows have different units ({', '.join(sorted(units)[:4])}); use one")
        return units.pop() if units else ""

    @cached_property
    def _flag_columns(self) -> dict[int, tuple[list[str], Ints]]:
        return {index: categories(self.sheet.cells(index)) for index in self.sheet.find(self.layout.quality)[:1000]}

    def _flag_column(self, index: int) -> tuple[list[str], Ints] | None:
        """The flags next to the right of a column, or else the table's only ones."""
        place = min(
            (place for place in self._flag_columns if place > index), default=min(self._flag_columns, default=-1)
        )
        return self._flag_columns.get(place)

    def _flags(self, index: int, pattern: str | None) -> Bools:
        if not pattern or not (found := self._flag_column(index)):
            return np.zeros(len(self.sheet.rows), dtype=bool)
        return np.array([bool(re.search(pattern, fold(flag[:200]))) for flag in found[0]])[found[1]]

    def _groups(self) -> Iterator[_Group]:
        sheet, layout = self.sheet, self.layout
        kept = np.ones(len(sheet.rows), dtype=bool)
        for heading, pattern in layout.only:
            for index in sheet.find(heading)[:1]:
                labels, places = categories(sheet.cells(index))
                kept &= np.array([bool(re.fullmatch(pattern, fold(label[:200]))) for label in labels])[places]
        keys, roles = np.zeros(len(kept), dtype=np.int64), []
        for found in self._roles:
            labels, places = ([""], np.zeros_like(keys)) if found is None else _labels(sheet.cells(found))
            if len(filled := [place for place, label in enumerate(labels) if label.strip()]) == 1:
                # Rows without a value often lack their labels too.
                places = np.full(len(kept), filled[0])
            roles.append((labels, places))
            keys = keys * len(labels) + places
        order = np.flatnonzero(kept)
        order = order[np.argsort(keys[order], kind="stable")]
        edges = np.flatnonzero(np.diff(keys[order])) + 1
        if len(edges) >= MAX_SERIES or len(roles[1][0]) * len(roles[2][0]) > MAX_REGISTERS:
            raise self.source.error(f"holds more than {MAX_SERIES:,} series, or more than {MAX_REGISTERS} registers")
        for rows in np.split(order, edges) if len(order) else ():
            point, register, unit = (bare(labels[places[rows[0]]]) for labels, places in roles)
            whole = len(rows) == len(kept)
            yield _Group(
                point,
                register,
                unit,
                rows,
                self.columns.axis if whole else sheet.timing.axis(rows, layout, self.source),
            )

    def _numeric_columns(self) -> list[int]:
        layout = self.layout
        listed = (
            set(self.sheet.find(layout.values or ".+"))
            - set(self._roles)
            - set(self._flag_columns)
            - set(self.sheet.find(layout.ignore))
        )
        return [
            index
            for index in self.columns.indices
            if index in listed and (self.kind == "meter" or any(map(is_number, filter(None, self.sheet.cells(index)))))
        ]

    def _direction(self, text: str) -> Direction | None:
        """By the last word that tells, since a meter's own name may stand before it."""
        drawn, fed = (
            max((found.end() for found in re.finditer(pattern, words(text[:300]))), default=0)
            for pattern in (IMPORT, self.layout.exports)
        )
        return "export" if fed > drawn else "import" if drawn else None

    def _meter_columns(self) -> dict[int, str]:
        """The columns that hold a meter, and the name that tells each from the others."""
        names = self.sheet.names
        found = [
            index
            for index in self._numeric_columns()
            if not price_unit_in(names[index])
            and (self.source.settings.columns or {}).get(names[index]) not in ("bought", "sold", "ignore")
            and (self.layout.values or not re.search(f"{NOT_ENERGY}|price|preis|spot", words(names[index])))
        ]
        found = [index for index in found if self.columns.quantity(index)] or found
        chosen: dict[object, int] = {}
        for index in found:
            # One series may be given both as energy and as power.
            stem = re.sub(r"energ\w*|power|leistung|puissance", "", words(without_unit(names[index]))).strip()
            side = self._direction(names[index]) or "import"
            key = (self._point_in(names[index]), side) if self.layout.values else stem
            unit = self.columns.quantity(index)
            other = self.columns.quantity(chosen[key]) if key in chosen else None
            if key not in chosen or (unit and other and unit.is_energy > other.is_energy):
                chosen[key] = index
        sides = [self._direction(names[index]) or "import" for index in chosen.values()]
        if self.layout.values or len(set(sides)) == len(sides):
            return {index: self._point_in(names[index]) for index in chosen.values()}
        telling = r"(?i)(?<![a-z])(import|export|[km]?wh?)(?![a-z])"
        return {index: re.sub(telling, "", names[index]).strip(" _-.()[]") for index in chosen.values()}

    def _point_in(self, heading: str) -> str:
        found = re.search(_AUSTRIAN_POINT, heading) or (
            self.kind == "meter" and re.search(r"\b\d{14}\b", self.sheet.title)
        )
        return found[0] if found else ""

    def flows(self) -> list[Flow]:
        if self.kind != "price" and not self.found_flows:
            self.found_flows = list(self._read_flows())
        return super().flows()

    def _read_flows(self) -> Iterator[Flow]:
        groups = self._electric(list(self._groups()))
        registers: dict[tuple[str, Direction], list[tuple[str, Channel]]] = defaultdict(list)
        for name, role in (self.source.settings.columns or {}).items():
            if role == "bought" or role == "sold":
                for group in groups:
                    index = self.columns.index(name)
                    if channel := self._register(index, self.sheet.numbers(index), self._flags(index, None), group):
                        yield Flow(group.point, role, channel)
        for index, own_point in self._meter_columns().items():
            values = self.sheet.numbers(index)
            values = np.where(np.isnan(values) & self._flags(index, self.layout.means_zero), 0, values)
            values[self._flags(index, self.layout.means_missing)] = np.nan
            estimated = self._flags(index, self.layout.estimated)
            for group in groups:
                if channel := self._register(index, values, estimated, group):
                    point = " ".join(filter(None, (group.point, "" if group.point == own_point else own_point)))
                    registers[point, self._side(index, group)].append((fold(group.register), channel))
        for (point, side), channels in registers.items():
            # A meter's total may stand beside its day and night parts.
            totals = [channel for register, channel in channels if register.startswith("24 hr")]
            channel = add(totals or [channel for _, channel in channels], take_turns=True)
            if side == "import" and (point, "export") not in registers and (channel.values < 0).any():
                self.source.note("negative readings are taken as export")
                yield from split_net(point, channel)
            else:
                yield Flow(point, side, unsigned(channel) if side == "export" else channel)

    def _electric(self, groups: list[_Group]) -> list[_Group]:
        """Without gas meters, reactive energy, second units, and registers such as a net beside both directions."""
        gas = {group.point for group in groups if fold(group.unit) == "m3"}
        groups = [g for g in groups if g.point not in gas and not re.search(NOT_ENERGY, words(g.register))]
        in_energy = {(g.point, g.register) for g in groups if (unit := quantity_in(g.unit)) and unit.is_energy}
        groups = [g for g in groups if (g.point, g.register) not in in_energy or (quantity_in(g.unit) or KWH).is_energy]
        sides = {register: self._direction(register) for register in {group.register for group in groups}}
        if "import" in sides.values() and (others := sorted(name for name, side in sides.items() if not side)):
            self.source.note(f"the register {quoted(others[0])} is neither import nor export, and is left out")
            return [group for group in groups if sides[group.register]]
        return groups

    def _side(self, index: int, group: _Group) -> Direction:
        stated = self._direction(group.register) or self._direction(self.sheet.names[index])
        if not self.layout.titled_direction or group.register or stated == "export":
            return stated or "import"
        # `Export` is no sign here: every download is one.
        title = words(f"{self.sheet.grid.sheet} {self.sheet.title}")
        if re.search(_FEED_IN, title):
            return "export"
        file_name = words(re.split(r"[/\\]", self.source.name)[-1])
        if self.source.settings.direction or re.search(IMPORT, title) or not re.search(_FEED_IN, file_name):
            return "import"
        self.source.note("it is taken as export because of its name; `direction` overrules that")
        return "export"

    def _register(self, index: int, values: Floats, estimated: Bools, group: _Group) -> Channel | None:
        heading = self.sheet.names[index]
        unit = self.columns.quantity(
            index, group.unit if group.unit or not quantity_in(group.register) else group.register
        )
        if unit is None and group.unit:
            self.source.note(f"rows in {quoted(group.unit)} are not electrical energy and are left out")
            return None
        if unit is None:
            raise self._unit_unknown(heading)
        rows, axis, quality = group.rows, group.axis, {}
        if flags := self._flag_column(index):
            counts = np.bincount(flags[1][rows], minlength=len(flags[0])).tolist()
            quality = {
                flag.strip(): count for flag, count in zip(flags[0], counts, strict=True) if flag.strip() and count
            }
        raw = Channel(axis.starts_s, axis.ends_s, values[rows], estimated[rows], quality)
        if self.layout.running_total and re.search(self.layout.running_total, fold(group.register)):
            totals = self.columns.checked(raw, axis, index, self.sheet.lines[rows])
            return _differences(totals, unit)
        raw = replace(raw, values=unit.to_kw(raw.values, raw.starts_s, raw.ends_s))
        return self.columns.checked(raw, axis, index, self.sheet.lines[rows])

    def quotes(self) -> list[Quote]:
        if self.kind != "meter" and not self.found_quotes:
            self.found_quotes = list(self._read_quotes())
        return super().quotes()

    def _read_quotes(self) -> Iterator[Quote]:
        names = self.sheet.names
        numeric = self._numeric_columns()
        priced = [i for i in numeric if price_unit_in(names[i]) or re.search(PRICE, fold(names[i]))]
        zone = next((name for name in names if name.upper().startswith("BZN|")), "")
        groups = list(self._groups())
        for index in numeric if self.kind == "price" else priced or [i for i in numeric if not quantity_in(names[i])]:
            values = self.sheet.numbers(index)
            for group in groups:
                unit = self.columns.price_unit(index, group.unit) or PriceUnit(None, 1)
                axis = group.axis
                raw = Channel(
                    axis.starts_s, axis.ends_s, values[group.rows] / unit.divisor, np.zeros(len(group.rows), dtype=bool)
                )
                channel = self.columns.checked(raw, axis, index, self.sheet.lines[group.rows])
                if self.layout.sparse_hours and len(channel):
                    channel = _whole_hours(channel, axis.span_s[1])
                yield Quote(area_label(group.point or zone or names[index]), unit.currency, channel)


def _labels(cells: list[str]) -> tuple[list[str], Ints]:
    """As `categories`, with labels that differ only in case or spacing as one."""
    spellings, places = categories(cells)
    merged = categories([fold(bare(label)) for label in spellings])[1]
    return [spellings[first] for first in np.unique(merged, return_index=True)[1]], merged[places]


def _differences(totals: Channel, unit: Quantity = KWH) -> Channel:
    """Mean power between readings of a running total. Where the total falls, the meter was changed."""
    starts_s, ends_s, used = totals.ends_s[:-1], totals.ends_s[1:], np.diff(totals.values)
    return Channel(starts_s, ends_s, unit.to_kw(used, starts_s, ends_s), totals.estimated[1:]).take(used >= 0)


def _whole_hours(channel: Channel, last_s: int) -> Channel:
    """Let a price that is alone at the top of its hour hold for the hour."""
    following_s = np.append(channel.starts_s[1:], last_s)
    alone = (channel.starts_s % HOUR_S == 0) & (following_s >= channel.starts_s + HOUR_S)
    return replace(
        channel, ends_s=np.where(alone, np.maximum(channel.ends_s, channel.starts_s + HOUR_S), channel.ends_s)
    )
