"""The ConsumptionRecord of ebUtilities (Austria): one metering point's series, each under its meter code."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from peerwatt.messages import message
from peerwatt.series.channel import Channel, add, newest_wins, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.markup import number_of, text_of, time_of
from peerwatt.series.quality import AUSTRIAN_FLAGS, qualities_of
from peerwatt.series.reading import Flow, Measure, Reading
from peerwatt.series.source import Source, quoted
from peerwatt.series.units import quantity_in
from peerwatt.series.uses import ColumnUse

# By OBIS code and suffix; the first that a record has is taken. A T marks the part under the Teilnahmefaktor.
_IMPORT = ("1.9.0 G.01", "1.9.0 P.01", "1.9.0", "1.9.0 G.01T")
_EXPORT = ("2.9.0 G.01", "2.9.0 G.01T", "2.9.0 P.01", "2.9.0")
_BOUGHT = "2.9.0 G.03"
# A producer's generation, and what the community left of it.
_OFFERED, _LEFT = ("2.9.0 G.01T", "2.9.0 G.01"), ("2.9.0 P.01T", "2.9.0 P.01")


def _read(root: Element, source: Source) -> Reading | None:
    records = list(root.iter("ConsumptionRecord"))
    if not records:
        return None
    found: dict[str, dict[str, list[Element]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        for series in record.iter("EnergyData"):
            code = re.sub(r"^1-\d+:", "", " ".join(series.get("MeterCode", "").split()))
            found[text_of(record, ".//MeteringPoint")][code].append(series)
    flows, uses = [], []
    for point, codes in found.items():
        drawn, fed, offered, left = (
            next(filter(codes.__contains__, own), "") for own in (_IMPORT, _EXPORT, _OFFERED, _LEFT)
        )
        taken: dict[Measure, str] = {"import": drawn, "export": fed, "bought": _BOUGHT * (_BOUGHT in codes)}
        used = {*taken.values(), *((offered, left) if offered and left else ())} - {""}
        channels = {code: newest_wins([_channel(series, source) for series in codes[code]]) for code in used}
        flows += [Flow(point, measure, channels[code], code) for measure, code in taken.items() if code]
        if offered and left and len(channels[offered]) and len(channels[left]):
            rest = replace(channels[left], values=-channels[left].values, rows_span_s=channels[offered].span_s)
            sold = add([channels[offered], rest])
            flows.append(Flow(point, "sold", replace(sold, values=sold.values.clip(0)), f"{offered} - {left}"))
        uses += [ColumnUse(code, "ignore", "not-in-format") for code in codes if code not in used]
    return Reading(source, "ebutilities", "meter", "Europe/Vienna", flows, found_uses=uses)


def _channel(series: Element, source: Source) -> Channel:
    if not (unit := quantity_in(series.get("UOM", ""))):
        raise source.error(message("file.no_energy_unit", unit=quoted(series.get("UOM", ""))))
    positions = series.findall("EP")
    starts_s, ends_s = (
        np.array([time_of(own, tag, source) for own in positions], dtype=np.int64) for tag in ("DTF", "DTT")
    )
    if (ends_s <= starts_s).any():
        raise source.error(message("file.ends_before_start"))
    values = np.array([number_of(own, "BQ", source, np.nan) for own in positions])
    flags = [text_of(own, "MM") for own in positions]
    quality = qualities_of(flags, AUSTRIAN_FLAGS)
    raw = Channel(starts_s, ends_s, unit.to_kw(values, starts_s, ends_s), quality, dict(Counter(filter(None, flags))))
    return tidy(raw, source, message("file.the_meter"))


FORMAT = FileFormat("ebutilities", read_xml=_read)
