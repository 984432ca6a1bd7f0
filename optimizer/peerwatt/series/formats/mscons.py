"""EDIFACT MSCONS (Germany, Austria, Luxembourg): a LOC names the point, a PIA the register, and each QTY is a value."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from peerwatt.errors import InputError
from peerwatt.messages import message
from peerwatt.series.channel import Channel, newest_wins, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.quality import MEASURED, PROVISIONAL, SUBSTITUTE, qualities_of
from peerwatt.series.reading import Flow, Reading
from peerwatt.series.remedies import advised
from peerwatt.series.source import Source, quoted, zone_named
from peerwatt.series.tables.vocabulary import obis_sense
from peerwatt.series.units import KW, KWH, quantity_in
from peerwatt.series.uses import ColumnUse

MAX_CHARACTERS = 32 * 2**20
_START, _END, _STEP = "163", "164", "672"
# A true value and what Austria's operators send as one; forecasts, proposals and preliminary values. 20 is unusable.
_QUALIFIERS = dict.fromkeys(("220", "46", "79", "136"), MEASURED) | dict.fromkeys(("187", "201", "Z18"), PROVISIONAL)
_UNUSABLE = "20"
_Segment = tuple[int, str, list[list[str]]]


@dataclass
class _Value:
    number: float
    flag: str
    unit: str
    times: dict[str, int] = field(default_factory=dict)


@dataclass
class _Series:
    point: str
    # The location's start and step, for values that have no times of their own.
    times: dict[str, int]
    code: str = ""
    values: list[_Value] = field(default_factory=list)


def _segments(text: str, source: Source) -> Iterator[_Segment]:
    """Each segment's number, its tag, and its elements, padded so that one may be asked for that is left out."""
    # Loaded here, so that files of other formats do not wait for it.
    from pydifact.control import Characters
    from pydifact.exceptions import EDISyntaxError
    from pydifact.parser import Parser
    from pydifact.tokenizer import Tokenizer

    characters = Characters.from_str(text[:9]) if text.startswith("UNA") else Characters()
    # The parser's own segments are checked against directories that it does not ship, so its raw ones are taken.
    tokens = Tokenizer().get_tokens(text[9 * text.startswith("UNA") :].replace("\n", "").strip(), characters)
    try:
        for number, (tag, *elements) in enumerate(Parser().convert_tokens_to_raw_segments(tokens), 1):
            parts = [[own] if isinstance(own, str) else list(own or ()) for own in (*elements, "", "")]
            yield number, str(tag).strip(), [[*own, "", "", ""] for own in parts]
    except (EDISyntaxError, RuntimeError) as error:
        raise source.error(advised(message("file.mscons.damaged"), f": {error}")) from None


def _time_s(element: list[str], source: Source) -> int:
    if element[0] == _STEP:
        return 60 * int(element[1])
    if not (found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(?:\d\d)?([+-]\d\d)?", element[1])):
        raise ValueError
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    zone = zone_named(found[6] or source.settings.timezone or source.timezone)
    return int((datetime(year, month, day, tzinfo=zone) + timedelta(hours=hour, minutes=minute)).timestamp())


def _series_in(text: str, source: Source) -> list[_Series]:
    found: list[_Series] = []
    point, times, is_whole = "", dict[str, int](), False
    series = None
    for number, tag, (first, second, *_) in _segments(text, source):
        try:
            if tag == "UNH" and second[0] != "MSCONS":
                raise source.error(message("file.mscons.other_type", kind=quoted(second[0])))
            if tag in ("UNH", "LOC"):
                point, times, series, is_whole = next(filter(None, second), "") * (tag == "LOC"), {}, None, False
            elif tag == "LIN":
                found.append(series := _Series(point, dict(times)))
            elif tag == "PIA" and series:
                series.code = ":".join(second[:2]) if re.fullmatch(r"\d-\d+", second[0]) else second[0]
            elif tag == "QTY" and series:
                series.values.append(_Value(float(first[1].replace(",", ".")), first[0], first[2]))
            elif tag == "DTM" and first[0] in (_START, _END, _STEP):
                own = times if not series else series.values[-1].times if series.values else series.times
                own[first[0]] = _time_s(first, source)
            is_whole |= tag == "UNT"
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise source.error(
                message("file.mscons.bad_segment", number=str(number), tag=tag, cell=quoted(first[1]))
            ) from None
    if not is_whole:
        raise source.error(message("file.mscons.cut_short"))
    return found


def _channel(series: _Series, source: Source) -> Channel:
    step_s, starts, ends = series.times.get(_STEP), [], [series.times.get(_START)]
    for value in series.values:
        starts.append(start_s := value.times.get(_START, ends[-1]))
        ends.append(value.times.get(_END, start_s + step_s if start_s and step_s else None))
    if None in starts or None in ends[1:]:
        raise source.error(message("file.mscons.no_times", code=series.code))
    starts_s, ends_s = np.array(starts, dtype=np.int64), np.array(ends[1:], dtype=np.int64)
    stated = {"KWT": "kW"}.get(series.values[0].unit, series.values[0].unit) or source.settings.unit
    # Without a unit, the OBIS code tells: x.5.x is mean power.
    unit = quantity_in(stated) if stated else KW if re.search(r"\.2?5\.", series.code) else KWH
    if not unit or (ends_s <= starts_s).any():
        raise source.error(message("file.mscons.bad_values", code=series.code))
    flags = [value.flag for value in series.values]
    numbers = np.array([np.nan if value.flag == _UNUSABLE else value.number for value in series.values])
    power_kw = unit.to_kw(numbers, starts_s, ends_s)
    quality = qualities_of(flags, _QUALIFIERS, SUBSTITUTE)
    return tidy(Channel(starts_s, ends_s, power_kw, quality, dict(Counter(flags))), source, series.code)


def _read(text: str, source: Source) -> Reading | None:
    if not re.match(r"\s*(UNA.{6}\s*UN[BH]|UN[BH]\+)", text[:100]):
        return None
    if len(text) > MAX_CHARACTERS:
        raise source.error(message("file.mscons.too_large", most=MAX_CHARACTERS // 2**20))
    registers: dict[tuple[str, str], list[Channel]] = defaultdict(list)
    senses, uses = {}, []
    for series in (series for series in _series_in(text.lstrip(), source) if series.values):
        sense = senses[series.code] = obis_sense(series.code)
        if sense is None and not source.settings.direction:
            cause = message("file.no_obis_code", code=quoted(series.code))
            raise source.question(cause, "direction", "; set `direction` if it is active energy")
        if sense and (sense.subject or sense.is_share or not sense.side):
            uses.append(ColumnUse(series.code, "ignore", sense.subject or "part"))
        else:
            registers[series.point, series.code].append(_channel(series, source))
    flows: list[Flow] = []
    wholes = set()
    # A total comes before its tariffs, and energy before the same as power.
    for point, code in sorted(registers, key=lambda key: (not re.search(r"\d\.0\b", key[1]), ".5." in key[1])):
        sense = senses[code]
        side = (sense and sense.side) or "import"
        if (point, side) in wholes:
            uses.append(ColumnUse(code, "ignore", "repeats"))
            continue
        wholes |= {(point, side)} if sense and sense.is_whole else set()
        flows.append(Flow(point, side, newest_wins(registers[point, code]), code))
    home = "Europe/Vienna" if any(flow.point.startswith("AT") for flow in flows) else "Europe/Berlin"
    return Reading(source, "mscons", "meter", home, flows, found_uses=uses)


FORMAT = FileFormat("mscons", read_text=_read)
