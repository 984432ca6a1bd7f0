"""Yearly figures and roofs become series."""

import re
import warnings

import numpy as np
import pytest
from demandlib import bdew
from pytest import approx

from peerwatt import InputError, load_community
from peerwatt.community.modelled import columns, profiles
from peerwatt.community.site_keys import PROFILES
from peerwatt.messages import Message
from tests.helpers import write_community
from tests.planning.helpers import FLAT, GRAZ, ROOF, SOLAR, hourly_csv, hourly_json, house, typical_csv, typical_json


def mean_hour(community, kw, month=7):
    span = next(span for day, span in community.timeline.months.items() if day.month == month)
    return np.average(community.timeline.minute_of_day[span] / 60 + 0.5, weights=kw[span])


def roof(name, **keys):
    return {"id": name, "generation": {"kwp": 1} | keys}


def test_a_year_has_the_stated_energies_and_the_sun_follows_the_compass_and_the_clock():
    community = house(FLAT, ROOF, roof("east", azimuth=90), roof("west", azimuth=270))
    east, flat, south, west = community.members
    assert (community.timeline.count, community.timeline.labels[0]) == (8760, "2025-01-01T00:00:00+01:00")
    assert (flat.load_kw.sum(), south.generation_kw.sum()) == approx((8000, 10_000))
    # Graz lies on its zone's meridian, so noon is at 13:00 in summer and at 12:00 in winter.
    assert [mean_hour(community, south.generation_kw, month) for month in (7, 1)] == approx([13, 12], abs=0.35)
    assert mean_hour(community, east.generation_kw) + 1 < mean_hour(community, west.generation_kw)
    assert 750 < east.generation_kw.sum() < 1000
    assert "reference year" in community.notes[1]


@pytest.mark.full
def test_every_profile_fills_a_leap_year_by_the_quarter_hour_and_leaves_warnings_alone(monkeypatch):
    profiles.profile_year_kw.cache_clear()
    actions, original = [], warnings.simplefilter

    def watched(action, category=Warning, *rest, **keys):
        actions.append((action, category))
        original(action, category, *rest, **keys)

    monkeypatch.setattr(warnings, "simplefilter", watched)
    members = [{"id": name, "load": {"yearly_kwh": 5000, "profile": name}} for name in PROFILES]
    community = house(*members, ROOF, site=GRAZ | {"year": 2024}, data={"step_minutes": 15})
    assert community.load_kw.sum(axis=1) / 4 == approx([5000] * 5 + [0, 5000])
    assert community.generation_kw.sum() / 4 == approx(10_000)
    kw, weekday = {member.id: member.load_kw for member in community.members}, community.timeline.weekday
    assert kw["office"][weekday == 2].mean() > 3 * kw["office"][weekday == 6].mean()
    assert mean_hour(community, kw["bakery"]) < 11.5 < 13 < mean_hour(community, kw["household"])
    # Not even for a moment: the filters are every thread's.
    assert ("error", Warning) not in actions
    with warnings.catch_warnings():
        theirs = bdew.ElecSlp(2024).slp_frame
    in_utc = house(*members, timezone="UTC", site={"year": 2024}, data={"step_minutes": 15})
    for member in (member for member in in_utc.members if PROFILES[member.id] in theirs):
        assert np.allclose(member.load_kw, 4 * 5000 * theirs[PROFILES[member.id]])


@pytest.mark.full
def test_the_glass_reflects_some_of_the_light(tmp_path):
    flat = under(tmp_path, typical_csv(), tilt=0)
    # The noon hour has 546 W/m² in June and 197 in December. Half is diffuse and loses 5 %; the low beam loses 13 %.
    days = flat.generation_kw[0].reshape(-1, 24).max(axis=1)
    assert days[[171, 354]] == approx([0.546 * 0.975 * 1.004 * 0.86, 0.197 * 0.91 * 1.04 * 0.86], rel=0.015)


@pytest.mark.full
def test_south_of_the_equator_summer_is_in_january_and_north_is_the_sunny_side():
    site = {"latitude": -33.9, "longitude": 151.2, "year": 2025}
    community = house(roof("north", azimuth=0), roof("south"), site=site, timezone="Australia/Sydney")
    north, south = community.generation_kw
    assert north.sum() > 1.2 * south.sum()
    assert north[:744].sum() > 1.5 * north[4344:5088].sum()
    assert [note.data["key"] for note in community.notes[1:]] == ["modelled.faces_pole", "modelled.far_from_reference"]


def test_meters_own_profiles_and_yearly_figures_mix(tmp_path):
    (tmp_path / "meter.csv").write_text("time,import (kWh)\n2025-06-02 12:00,3.0\n2025-06-02 13:00,2.0\n")
    members = [FLAT, ROOF, {"id": "metered", "meter": "meter.csv", "generation": ROOF["generation"]}]
    members.append({"id": "own", "load": {"yearly_kwh": 8766, "profile": "shape"}})
    file = write_community(tmp_path, members, {"shape": [1, 3]}, start="2025-06-02T12:00", site=GRAZ)
    flat, metered, own, panels = load_community(file).members
    noon = house(FLAT).timeline.labels.index("2025-06-02T12:00:00+02:00")
    assert flat.load_kw == approx(house(FLAT).load_kw[0, noon : noon + 2])
    assert own.load_kw == approx([0.5, 1.5])
    assert (metered.load_kw.tolist(), metered.metered_kw) == ([3, 2], None)
    assert metered.generation_kw == approx(panels.generation_kw) and panels.generation_kw.all()


def bought(**item):
    return {"investment": {"equipment": {"solar": item}}}


@pytest.mark.parametrize(
    ("member", "keys", "said"),
    [
        ({"load": {"yearly_kwh": 3.5}}, {}, "load.yearly_kwh: 3.5 kWh .* MWh"),
        ({"load": {"yearly_kwh": 3_500_000}}, {}, "load: 3,500,000 kWh .* Is it in Wh"),
        ({"load": {"yearly_kwh": 3500, "profile": "bakry"}}, {}, "load.profile: .* did you mean 'bakery'"),
        ({"load": {"yearly": 3500}}, {}, "did you mean 'yearly_kwh'"),
        (roof("a", tilt=150), {}, "generation.tilt: .* face the ground"),
        (roof("a", azimuth=-90), {}, "generation.azimuth: .* add 180"),
        (roof("a", yield_kwh_per_kwp=46_000), {}, "no roof gives 46000 kWh per kWp"),
        (ROOF, {"site": {}}, "needs the site's latitude"),
        (ROOF, {"site": {"latitude": 47}}, "give both latitude and longitude"),
        (ROOF, {"site": {"latitude": 15.44, "longitude": 47.07}}, "swapped"),
        (ROOF, {"site": {"latitude": 38.7, "longitude": 9.1}, "timezone": "Europe/Lisbon"}, "minus sign"),
        (ROOF, bought(**SOLAR, cost=5), "exactly one of cost, cost_per_kwp"),
        (ROOF, bought(cost=5, owner="rof"), "solar.owner: .* did you mean 'roof'"),
        ({"generation": 3}, bought(cost_per_kwp=5), "no roof to pay for"),
        (
            ROOF,
            bought(owner="roof", cost_per_kwh=5) | {"shared_storage": {"capacity_kwh": 1, "power_kw": 1}},
            "others get what it earns",
        ),
    ],
)
def test_a_slip_is_named(member, keys, said):
    with pytest.raises(InputError, match=said) as raised:
        house({"id": "a"} | member, FLAT, **keys)
    assert isinstance(raised.value.args[0], Message)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(columns, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape("pip install 'peerwatt[planning]'")):
        house(FLAT)


def under(tmp_path, text, site=GRAZ, **keys):
    (tmp_path / "weather").write_text(text, encoding="utf-8", newline="")
    return house(roof("roof", **keys), site=site | {"weather": str(tmp_path / "weather"), "year": 2025})


@pytest.mark.full
def test_every_form_of_a_pvgis_download_gives_the_same_year(tmp_path):
    first = under(tmp_path, typical_csv())
    resaved = "\ufeff" + re.sub(r"(\d)\.(\d)", r"\1,\2", typical_csv().replace(",", ";"))
    for text in (typical_json(), hourly_csv(), hourly_json(), resaved):
        assert under(tmp_path, text, site={}).generation_kw == approx(first.generation_kw, abs=0.002)
    assert mean_hour(first, first.generation_kw[0]) == approx(13.07, abs=0.05)


@pytest.mark.full
def test_light_on_the_roofs_own_plane_is_used_as_it_is_and_of_several_years_the_most_usual(tmp_path):
    text = hourly_csv(30, -90, years=((2017, 0.5), (2018, 1), (2019, 1.4)))
    community = under(tmp_path, text, azimuth=90)
    assert "the year 2018" in community.notes[0]
    # At most 549 W/m² at 10.5 °C and 2.25 m/s: the cells reach 24.1 °C, the glass reflects 3 %, and 14 % is lost.
    assert community.generation_kw.max() == approx(0.549 * 0.97 * 1.004 * 0.86, rel=0.01)


@pytest.mark.full
@pytest.mark.parametrize(
    ("text", "said"),
    [
        (lambda: typical_csv(40.42, -3.7), r"another place's weather: it is for 40.42° N, 3.70° W, 1,700 km"),
        (lambda: hourly_csv(35, 90), "tilt of 35° facing 270°, and a roof has 30° facing 180°"),
        (lambda: hourly_csv("-", "-"), "fixed mounting"),
        (lambda: typical_csv()[:100_000], "hours of a year, and all 8,760"),
        (lambda: typical_csv().replace(":0300,10.5", ":0300,warm", 1), "at 20060101:0300, the column t2m holds 'warm'"),
        (lambda: typical_json()[:-9], "not a whole PVGIS download"),
        (lambda: "time,kW\n2025-01-01 00:00,1\n", "hours of a year|not a whole PVGIS download"),
    ],
)
def test_weather_that_does_not_fit_is_named(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        under(tmp_path, text())
