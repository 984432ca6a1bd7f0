"""SDAT-CH, message E66 (Switzerland): validated readings, numbered from the start of a period."""

from collections import Counter, defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from peerwatt.messages import message
from peerwatt.series.channel import Channel, add, newest_wins, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.markup import number_of, text_of, time_of
from peerwatt.series.quality import MEASURED, PROVISIONAL, SUBSTITUTE, qualities_of
from peerwatt.series.reading import Direction, Flow, Measure, Reading
from peerwatt.series.source import Source, quoted
from peerwatt.series.units import quantity_in
from peerwatt.series.uses import ColumnUse

_POINTS: dict[str, Direction] = {"ConsumptionMeteringPoint": "import", "ProductionMeteringPoint": "export"}
# Active energy and active power; and in a local electricity community, its part and the rest.
_ACTIVE, _LOCAL, _RESIDUAL = ("8716867000030", "8716867000016"), "2404050010123", "2404050010124"
# Only a temporary (21) or estimated value has a condition.
_CONDITIONS = {"": MEASURED, "21": PROVISIONAL}
_SECONDS = {"MIN": 60, "HUR": 3600, "DAY": 86_400}


def _inner_text(element: Element | None) -> str:
    return "" if element is None else "".join(element.itertext()).strip()


def _read(root: Element, source: Source) -> Reading | None:
    if not root.tag.startswith("ValidatedMeteredData"):
        return None
    if text_of(root, ".//InstanceDocument/Status") == "1":
        raise source.error(message("file.sdat.cancellation"))
    found: dict[tuple[str, Direction], dict[str, list[Channel]]] = defaultdict(lambda: defaultdict(list))
    uses = []
    for block in root.iter("MeteringData"):
        tag = next((tag for tag in _POINTS if block.find(tag) is not None), None)
        product = _inner_text(block.find("Product/ID"))
        if product not in (*_ACTIVE, _LOCAL, _RESIDUAL):
            uses.append(ColumnUse(product, "ignore", "other-quantity"))
        elif tag is None and not source.settings.direction:
            raise source.question(message("file.sdat.no_point"), "direction", "; set `direction`")
        else:
            point = _inner_text(next(block.iter("VSENationalID"), None))
            found[point, _POINTS.get(tag or "", "import")][product].append(_channel(block, source))
    flows = []
    for (point, side), products in found.items():
        own = {product: newest_wins(channels) for product, channels in products.items()}
        if whole := next((product for product in _ACTIVE if product in own), None):
            flows.append(Flow(point, side, own[whole], whole))
        elif len(own) == 2:
            flows.append(Flow(point, side, add(list(own.values())), _ACTIVE[0]))
        if _LOCAL in own:
            measure: Measure = "bought" if side == "import" else "sold"
            flows.append(Flow(point, measure, own[_LOCAL], _LOCAL))
        if _RESIDUAL in own:
            uses.append(ColumnUse(_RESIDUAL, "ignore", "part"))
    return Reading(source, "sdat-ch", "meter", "Europe/Zurich", flows, found_uses=uses)


def _channel(block: Element, source: Source) -> Channel:
    stated, per = text_of(block, "Product/MeasureUnit"), text_of(block, "Resolution/Unit")
    unit = quantity_in("kW" if stated == "KWT" else stated)
    step_s = int(number_of(block, "Resolution/Resolution", source) * _SECONDS.get(per, 0))
    if not unit or not 0 < step_s <= 86_400:
        raise source.error(message("file.sdat.units", unit=quoted(stated), per=quoted(per)))
    start_s, end_s = (time_of(block, f"Interval/{tag}DateTime", source) for tag in ("Start", "End"))
    observations = block.findall("Observation")
    numbers = np.array([number_of(own, "Position/Sequence", source) for own in observations])
    if len(numbers) and (numbers.min() < 1 or numbers.max() * step_s > end_s - start_s):
        raise source.error(message("file.sdat.sequence"))
    starts_s = start_s + step_s * (numbers.astype(np.int64) - 1)
    values = np.array([number_of(own, "Volume", source, np.nan) for own in observations])
    flags = [_inner_text(own.find("Condition")) for own in observations]
    quality, counted = qualities_of(flags, _CONDITIONS, SUBSTITUTE), dict(Counter(filter(None, flags)))
    raw = Channel(starts_s, starts_s + step_s, unit.to_kw(values, starts_s, starts_s + step_s), quality, counted)
    return tidy(raw, source, message("file.the_meter"))


FORMAT = FileFormat("sdat-ch", read_xml=_read)
