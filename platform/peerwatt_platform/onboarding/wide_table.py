"""The members and prices that the headings of a community's own table suggest."""

import re
from collections import Counter
from collections.abc import Iterator

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt.series.channel import Channel
from peerwatt.series.reading import Reading
from peerwatt.series.remedies import advised
from peerwatt.series.shapes import DayShape
from peerwatt.series.source import words
from peerwatt.series.tables.clock import Clock
from peerwatt.series.tables.vocabulary import sense_of, without_sides
from peerwatt.series.units import quantity_in, without_unit
from peerwatt.series.uses import ColumnUse
from peerwatt_platform.labels import message


def day_shape(channel: Channel, timezone: str) -> DayShape:
    """Return a series' mean power by the hour of the community's day."""
    return DayShape(channel, Clock(timezone, channel.starts_s).offset_at(channel.starts_s))


def member_of(column: str) -> str:
    """Return the member id that a column's name suggests. `load_1` and `pv_1` are both `member-1`."""
    stem = "-".join(without_sides(without_unit(column)).split())
    return f"member-{stem}".strip("-") if not stem or stem.isdigit() else stem


def column_uses(reading: Reading, timezone: str, faults: list[str]) -> Iterator[ColumnUse]:
    """Yield each column's use, with load as import and generation as export. Add unusable ones to `faults`."""
    names = reading.column_names()
    senses = {name: sense_of(name) for name in names}
    families = Counter(re.sub(r"\d+", "", words(name)) for name, sense in senses.items() if not sense.subject)
    is_own = any(sense.side and sense.stem for sense in senses.values()) or families.total() > 2
    for name, sense in senses.items():
        try:
            channel = reading.column(name, "other")
        except InputError as error:
            faults.append(message_of(error))
            continue
        unit = str(quantity_in(name) or reading.source.settings.unit or "")
        if sense.subject:
            yield ColumnUse(name, "price" if sense.subject == "price" else "ignore", sense.subject)
        elif not len(channel):
            yield ColumnUse(name, "ignore", "empty")
        elif channel.values.min() < 0 or (sense.is_whole and not sense.stem and len(names) > 2):
            yield ColumnUse(name, "ignore", "no-direction" if channel.values.min() < 0 else "repeats")
        elif sense.side or re.search(r"\b(wind|chp)\b", words(name)):
            yield ColumnUse(name, sense.side or "export", "heading", unit or "kW")
        elif day_shape(channel, timezone).follows_sun:
            faults.append(reading.source.about(message("survey.sunny_column", name=repr(name))))
        elif unit or is_own or families[re.sub(r"\d+", "", words(name))] > 1:
            yield ColumnUse(name, "import", "named-meter", unit or "kW")
        else:
            cause = advised(message("survey.unknown_column", name=repr(name)), "; if it is a load, set `unit`", "unit")
            faults.append(reading.source.about(cause))
