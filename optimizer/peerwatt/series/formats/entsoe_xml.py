"""ENTSO-E's price document (A44): periods of numbered points, of which curve type A03 omits the unchanged ones."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from peerwatt.messages import message
from peerwatt.series.areas import area_code
from peerwatt.series.channel import Channel, splice, tidy
from peerwatt.series.file_format import FileFormat
from peerwatt.series.markup import number_of, text_of, time_of
from peerwatt.series.quality import all_measured
from peerwatt.series.reading import Quote, Reading
from peerwatt.series.source import Source, quoted

MAX_POINTS = 2_000_000
_DAY_AHEAD = "A01"


def read_entsoe_xml(root: Element, source: Source) -> Reading | None:
    """Read ENTSO-E's prices, or return None for another kind of XML."""
    if root.tag == "Acknowledgement_MarketDocument":
        raise source.error(message("file.entsoe.no_data", reason=quoted(text_of(root.find("Reason"), "text"))))
    if root.tag != "Publication_MarketDocument":
        return None
    auctions: dict[tuple[str, str], dict[tuple[bool, float], list[Channel]]] = defaultdict(lambda: defaultdict(list))
    room = MAX_POINTS
    for series in root.findall("TimeSeries"):
        key = area_code(text_of(series, "in_Domain.mRID")), text_of(series, "currency_Unit.name")
        intraday = text_of(series, "contract_MarketAgreement.type") not in ("", _DAY_AHEAD)
        sequence = number_of(series, "classificationSequence_AttributeInstanceComponent.position", source, 1)
        for period in series.findall("Period"):
            channel = _period(period, series, room, source)
            room -= len(channel)
            auctions[key][intraday, sequence].append(channel)
    quotes = []
    for (area, currency), found in auctions.items():
        if len(found) > 1:
            source.note(message("file.entsoe.auctions", area=area))
        quotes.append(Quote(area, currency or None, _coarsest_first(found[min(found)], source)))
    return Reading(source, "entsoe-a44", "price", found_quotes=quotes)


def _coarsest_first(periods: list[Channel], source: Source) -> Channel:
    """Where one time has hourly and quarter-hourly prices, the hourly ones are the coupled market's."""
    by_step = defaultdict(list)
    for period in filter(len, periods):
        by_step[int(period.lengths_s[0])].append(period)
    chosen = None
    for step_s in sorted(by_step, reverse=True):
        channel = splice(by_step[step_s], source, message("file.the_price"))
        if chosen is not None:
            covered = chosen.at(channel.starts_s)[1]
            if covered.any():
                source.note(message("file.entsoe.two_steps"))
            channel = splice([chosen, channel.take(~covered)], source, message("file.the_price"))
        chosen = channel
    return chosen or periods[0]


def _period(period: Element, series: Element, room: int, source: Source) -> Channel:
    start_s, end_s = (time_of(period, f"timeInterval/{tag}", source) for tag in ("start", "end"))
    resolution = text_of(period, "resolution")
    if not (found := re.fullmatch(r"PT([1-9][0-9]?)([MH])", resolution)):
        raise source.error(message("file.entsoe.resolution", resolution=quoted(resolution)))
    step_s = int(found[1]) * (60 if found[2] == "M" else 3600)
    count = (end_s - start_s) // step_s
    if not 0 < count <= room:
        raise source.error(message("file.entsoe.bad_span", most=MAX_POINTS))
    prices = np.full(count, np.nan)
    for point in period.findall("Point"):
        position = int(number_of(point, "position", source))
        if not 1 <= position <= count or not np.isnan(prices[position - 1]):
            raise source.error(message("file.entsoe.position", position=position, intervals=count))
        prices[position - 1] = number_of(point, "price.amount", source)
    if text_of(series, "curveType") != "A01":
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(count)))]
    starts_s = start_s + step_s * np.arange(count)
    per_kwh = prices / (1 if text_of(series, "price_Measure_Unit.name").upper() == "KWH" else 1000)
    return tidy(Channel(starts_s, starts_s + step_s, per_kwh, all_measured(count)), source, message("file.the_price"))


FORMAT = FileFormat("entsoe-a44", read_xml=read_entsoe_xml)
