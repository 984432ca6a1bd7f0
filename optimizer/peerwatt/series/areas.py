"""Bidding zones, and what publishers call them."""

import re

from peerwatt.series.source import words

# The usual code, then the zone's EIC and its names at SMARD and Nord Pool.
_AREAS = {
    "AT": "10YAT-APG------L;Österreich;Austria",
    "BE": "10YBE----------2;Belgien;Belgium",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ;Schweiz;Switzerland",
    "CZ": "10YCZ-CEPS-----N;Tschechien;Czech Republic;Czechia",
    "DE-AT-LU": "10Y1001A1001A63L;Deutschland/Österreich/Luxemburg;Germany/Austria/Luxembourg",
    "DE-LU": "10Y1001A1001A82H;Deutschland/Luxemburg;Germany/Luxembourg;GER;DE",
    "DK1": "10YDK-1--------W;Dänemark 1;Denmark 1",
    "DK2": "10YDK-2--------M;Dänemark 2;Denmark 2",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C;Frankreich;France",
    "GB": "10YGB----------A",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U;Ungarn;Hungary",
    "IE-SEM": "10Y1001A1001A59C;IE",
    "IT-North": "10Y1001A1001A73I;Italien (Nord);Northern Italy;Italy (North);IT-Nord",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L;Niederlande;Netherlands",
    "NO1": "10YNO-1--------2;Oslo",
    "NO2": "10YNO-2--------T;Kr.sand;Norwegen 2;Norway 2",
    "NO3": "10YNO-3--------J;Tr.heim;Molde",
    "NO4": "10YNO-4--------9;Tromsø;Troms",
    "NO5": "10Y1001A1001A48H;Bergen",
    "PL": "10YPL-AREA-----S;Polen;Poland",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J;Schweden 4;Sweden 4",
    "SI": "10YSI-ELES-----O;Slowenien;Slovenia",
    "SK": "10YSK-SEPS-----K",
    "SYS": "System",
}
_CODES = {words(name): code for code, names in _AREAS.items() for name in (code, *names.split(";"))}


def area_label(heading: str) -> str:
    """Return the zone's name in a heading such as `BZN|FI`, `SE3 Price (EUR)` or `Belgien [€/MWh]
    Originalauflösungen`.
    """
    name = re.split(r"\[|\([^()]*(?:[Ww][Hh]|[A-Z]{3})\)", heading.rpartition("|")[2])[0]
    return re.sub(r"(?i)day.ahead|market ?price|\bprices?\b", "", name).strip()


def area_code(heading: str) -> str:
    """Return the usual code of the bidding zone in a heading, or its label if the zone is unknown."""
    label = area_label(heading)
    return _CODES.get(words(label), label)
