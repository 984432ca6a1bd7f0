"""A community file from a list of names and yearly kWh, and a few answers about the roof."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit
from pydantic import ValidationError

from peerwatt.community.modelled.place import city_of
from peerwatt.community.site_keys import PROFILES, YearlyLoad
from peerwatt.community.spec import RESERVED_IDS
from peerwatt.errors import InputError
from peerwatt.messages import at_key, message_of
from peerwatt.messages.validation import cause_of
from peerwatt.series.source import fold, quoted, words
from peerwatt.series.tables.numbers import CellError, is_number, parse_numbers
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import MAX_TITLE_ROWS, Rows, find_columns, read_sheets, refusal

# The member who pays for the equipment and sells what it makes.
OWNER = "roof"
MAX_MEMBERS = 500
_BATTERY_LIFE_YEARS = 15
_HEADINGS = {
    "name": (
        "(full|member|last|sur|nach|familien)?name|nom(complet|defamille)?",
        "member|mitglied|membre|haushalt|household|partei|teilnehmer|participant",
        "flat|apartment|wohnung|top|logement|appartement|id",
    ),
    "first_name": ("(first|given)name|vorname|prenom",),
    "kwh": (
        ".*[km]wh.*",
        "(yearly|annual|jahres)?(strom)?(use|usage|consumption|verbrauch)|conso(mmation)?(annuelle)?",
    ),
    "profile": ("(load|last)?profile?|type?|kind|art|nutzung",),
}
_PROFILE_WORDS = {
    "household": "|home|flat|house|haushalt|wohnung|menage|foyer|logement|h0",
    "business": "gewerbe|betrieb|entreprise|g0",
    "office": "buro|buero|bureau",
    "shop": "laden|geschaft|magasin|commerce",
    "bakery": "backerei|baeckerei|boulangerie",
    "farm": "landwirtschaft|bauernhof|ferme|l0",
}
_TOTAL = re.compile("total|sum|summe|gesamt|gesamtsumme|insgesamt|somme")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


@dataclass(frozen=True)
class YearlyUse:
    name: str
    yearly_kwh: float
    profile: str = "household"


@dataclass(frozen=True, kw_only=True)
class Answers:
    """Named as the community file's keys, which check them. `kwp` and `battery_kwh` are the most that fits."""

    name: str
    currency: str
    timezone: str
    latitude: float | None = None
    longitude: float | None = None
    weather: str | None = None
    kwp: float
    tilt: float = 30
    azimuth: float = 180
    yield_kwh_per_kwp: float | None = None
    cost_per_kwp: float
    yearly_cost: float = 0
    battery_kwh: float = 0
    cost_per_kwh: float | None = None
    import_price: float
    export_price: float
    # What neighbours pay for a shared kWh.
    price: float
    years: int = 25
    discount_rate: float = 0.04


def assumed_answers(uses: Sequence[YearlyUse], name: str, timezone: str, currency: str) -> Answers:
    """Return answers to start from: the zone's city, a roof that gives about the year's use, and prices in euros."""
    north, east = (round(degrees, 2) for degrees in city_of(timezone) or (50, 10))
    return Answers(
        name=name or "Community",
        currency=currency,
        timezone=timezone,
        latitude=north,
        longitude=east,
        kwp=math.ceil(sum(use.yearly_kwh for use in uses) / 1000),
        azimuth=180 if north >= 0 else 0,
        cost_per_kwp=1100,
        yearly_cost=300,
        import_price=0.25,
        export_price=0.05,
        price=0.15,
    )


def read_yearly_list(content: bytes, name: str) -> list[YearlyUse]:
    """Read a table of names, yearly kWh and perhaps profiles. Without headings, its columns are in that order."""
    sheets = read_sheets(content, name)
    for rows in sheets:
        for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
            found = find_columns(row, _HEADINGS)
            if "name" in found and "kwh" in found and not any(is_number(cell) for cell in row):
                if len(several := [row[column] for column in found["kwh"]]) > 1:
                    raise refusal(name, message("yearly_list.several_columns", names=several), at + 1)
                columns = {meaning: places[0] for meaning, places in found.items()}
                return _uses(rows, at + 1, columns, name, in_mwh="mwh" in fold(several[0]))
    for rows in sheets:
        first = next((row for row in rows if any(row)), ())
        if len(first) > 1 and not is_number(first[0]) and is_number(_bare(first[1])):
            return _uses(rows, 0, {"name": 0, "kwh": 1, "profile": 2}, name, in_mwh=False)
    raise refusal(name, message("yearly_list.no_columns"))


def _bare(cell: str) -> str:
    return re.sub(r"(?i)\s*kwh(/\w+)?$", "", cell)


def _uses(rows: Rows, start: int, columns: dict[str, int], file: str, *, in_mwh: bool) -> list[YearlyUse]:
    uses: dict[str, YearlyUse] = {}
    for line, row in enumerate(rows[start:], start + 1):
        cells = dict.fromkeys(_HEADINGS, "") | {key: row[at] for key, at in columns.items() if at < len(row)}
        who = " ".join(f"{cells['first_name']} {cells['name']}".split())
        # An empty row, or one of units.
        if not (who or re.search(r"\d", cells["kwh"])):
            continue
        try:
            if _TOTAL.fullmatch(words(who)):
                _check_total(cells["kwh"], in_mwh, uses.values())
                continue
            if not who:
                raise ValueError(message("yearly_list.no_name"))
            if who.casefold() in uses:
                raise ValueError(message("yearly_list.name_twice", name=who))
            if len(uses) == MAX_MEMBERS:
                raise ValueError(message("typed_table.too_long", most=MAX_MEMBERS))
            load = YearlyLoad(yearly_kwh=_kwh(cells["kwh"], in_mwh), profile=_profile(cells["profile"]))
        except ValidationError as error:
            raise refusal(file, cause_of(error.errors()[0]), line) from None
        except ValueError as error:
            raise refusal(file, message_of(error), line) from None
        uses[who.casefold()] = YearlyUse(who, load.yearly_kwh, load.profile)
    if not uses:
        raise refusal(file, message("yearly_list.no_columns"))
    return list(uses.values())


def _check_total(cell: str, in_mwh: bool, above: Iterable[YearlyUse]) -> None:
    kwh = sum(use.yearly_kwh for use in above)
    if cell and not math.isclose(_kwh(cell, in_mwh), kwh, rel_tol=0.001):
        raise ValueError(message("yearly_list.wrong_total", text=quoted(cell), kwh=round(kwh)))


def _kwh(cell: str, in_mwh: bool) -> float:
    text = _bare(cell)
    # No bill states a year's kWh to three decimals, so 2.500 and 2,500 are both thousands.
    if not in_mwh and (grouped := _THOUSANDS.fullmatch(text)):
        text = text.replace(grouped[1], "")
    try:
        # Nor does a household use thousands of MWh, so there they are both decimals.
        kwh = float(parse_numbers([text], None, lambda: "," if "," in text else ".")[0])
    except CellError:
        kwh = math.nan
    if math.isnan(kwh):
        raise ValueError(message("yearly_list.no_kwh", text=quoted(cell)))
    return round(kwh * 1000, 6) if in_mwh else kwh


def _profile(cell: str) -> str:
    for profile, others in _PROFILE_WORDS.items():
        if re.fullmatch(f"{profile}|{PROFILES[profile]}|{others}", fold(cell).strip()):
            return profile
    raise ValueError(message("yearly_list.no_profile", text=quoted(cell), names=list(PROFILES)))


def _ids(uses: Sequence[YearlyUse]) -> list[str]:
    """Return each name's words as an id, numbered where that is taken."""
    ids: list[str] = []
    for use in uses:
        id_ = stem = words(use.name).replace(" ", "-")[:60] or "member"
        number = 1
        while id_ in (OWNER, *RESERVED_IDS, *ids):
            number += 1
            id_ = f"{stem}-{number}"
        ids.append(id_)
    return ids


def _inline(**keys: Any) -> Any:
    table = tomlkit.inline_table()
    table.update({key: value for key, value in keys.items() if value is not None})
    return table


def community_text(uses: Sequence[YearlyUse], answers: Answers) -> str:
    """Return the community file. Nothing is checked before it is loaded."""

    def given(*keys: str) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(answers, key)) is not None}

    equipment = {"solar": {"owner": OWNER, **given("cost_per_kwp", "yearly_cost")}}
    keys = given("name", "currency", "timezone") | {
        "site": given("latitude", "longitude", "weather"),
        "market": {"allocation": "proportional", "pricing": "fixed"}
        | {"buy_price": answers.price, "sell_price": answers.price},
        "tariffs": {"grid": given("import_price", "export_price")},
        "investment": {"against": "grid", **given("years", "discount_rate"), "equipment": equipment},
    }
    if kwh := answers.battery_kwh:
        if answers.cost_per_kwh is None:
            raise InputError(at_key("investment.equipment.battery.cost_per_kwh", message("invalid.missing")))
        keys["shared_storage"] = {"capacity_kwh": kwh, "power_kw": kwh / 2, "owners": _inline(**{OWNER: 1})}
        equipment["battery"] = {"owner": OWNER, **given("cost_per_kwh"), "life_years": _BATTERY_LIFE_YEARS}
    roof = _inline(**given("kwp", "tilt", "azimuth", "yield_kwh_per_kwp"))
    keys["members"] = [{"id": OWNER, "tariff": "grid", "generation": roof}] + [
        {"id": id_, "name": use.name, "tariff": "grid", "load": _inline(yearly_kwh=use.yearly_kwh, profile=use.profile)}
        for id_, use in zip(_ids(uses), uses, strict=True)
    ]
    return tomlkit.dumps(keys)
