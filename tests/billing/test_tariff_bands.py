"""High and low tariffs on a Swiss bill. The four quarter-hours start at 06:30, and the high tariff at 07:00."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from peerwatt import run_study
from peerwatt.billing.corrections import corrections
from peerwatt.billing.settled import PricedEnergy, _imported, _supplier_bands, member_energy
from peerwatt.billing.shared_meter import _at_cost, _with_standing
from peerwatt.billing.tariff_bands import TariffBands
from peerwatt.community.prices import PriceWindow
from peerwatt.timeline import Timeline
from tests.billing.helpers import FIXED, documents_of, study_of
from tests.helpers import make_community

KWH = {"flat": [10, 10, 30, 5], "roof": [0, -4, -20, 0]}
SWISS = {"currency": "CHF", "timezone": "Europe/Zurich", "start": "2025-06-02T06:30"}


def windows(high, low, **when):
    return [
        {"start": "07:00", "end": "20:00", "price": high} | when,
        {"start": "20:00", "end": "07:00", "price": low} | when,
    ]


def invoice(market, tariff=None, kwh=KWH, **keys):
    tariffs = {"flat": {"import_price": windows(0.30, 0.20), "export_price": 0.10} | (tariff or {})}
    return documents_of(study_of(kwh, market=market, tariffs=tariffs, **SWISS | keys), "flat")[0]


def rows(document):
    return [(one.kind, one.band, one.quantity_milli, one.unit_price_micro, one.net_micro) for one in document.lines]


def test_the_suppliers_bill_is_passed_on_by_band_with_its_standing_charge_apart():
    """Of 35 and 20 kWh, the roof gives 20 and 4. The grid's 15 cost 0.30 + 0.05, and its 16 cost 0.20 + 0.05."""
    market = FIXED | {"buy_price": windows(0.24, 0.16), "shared_meter": "flat", "grid_payer": "community"}
    swiss, other = (invoice(market, {"network_fee": 0.05, "fixed_charge": 9}, currency=one) for one in ("CHF", "EUR"))
    assert rows(swiss) == [
        ("bought", "high", 20_000, 240_000, 4_800_000),
        ("bought", "low", 4_000, 160_000, 640_000),
        ("grid", "high", 15_000, 350_000, 5_250_000),
        ("grid", "low", 16_000, 250_000, 4_000_000),
        ("grid", "standing", 0, None, 4_500_000),
    ]
    assert rows(other)[2:] == [("grid", "", 31_000, None, 13_750_000)]
    assert (swiss.total_micro, swiss.format_version, other.format_version) == (other.total_micro, 2, 1)
    assert "band" not in other.model_dump_json()
    assert corrections(swiss.period, [], [swiss])[0].format_version == 2


def test_a_resale_price_and_a_price_that_follows_the_suppliers_have_bands_too():
    resale = {"shared_meter": "flat", "grid_payer": "community", "grid_resale_price": windows(0.4, 0.1)}
    assert rows(invoice(FIXED | resale)) == [
        ("bought", "", 24_000, 110_000, 2_640_000),
        ("grid", "high", 15_000, 400_000, 6_000_000),
        ("grid", "low", 16_000, 100_000, 1_600_000),
    ]
    # Midway between the supplier's prices are 0.20 and 0.15.
    assert [row[1::3] for row in rows(invoice({"pricing": "mid-market"}))] == [("high", 4_000_000), ("low", 600_000)]


@pytest.mark.parametrize(
    ("price", "bands"),
    [
        # Summer's high tariff is winter's low one.
        (windows(0.2, 0.1, months="apr-sep") + windows(0.3, 0.2, months="oct-mar"), ["high", "low"]),
        ([{"months": "apr-sep", "price": 0.1}, {"months": "oct-mar", "price": 0.2}], [""]),
    ],
)
def test_the_bands_are_those_of_the_month(price, bands):
    assert [line.band for line in invoice(FIXED | {"buy_price": price}).lines] == bands


def test_only_a_month_with_two_prices_has_bands_and_a_price_without_any_leaves_them_to_the_next():
    def price(*given):
        return tuple(PriceWindow.model_validate(one) for one in given)

    in_june = price(*windows(0.3, 0.2, months="jun"), {"months": "jul-may", "price": 0.2})
    by_season = price({"months": "apr-sep", "price": 0.1}, {"months": "oct-mar", "price": 0.2})
    bands = TariffBands(Timeline.of_days(date(2025, 6, 30), 2, 60, "Europe/Zurich"), "CHF").of(by_season, in_june)
    assert {band: int(hours.sum()) for band, hours in bands.items()} == {"high": 13, "low": 11, "": 24}


def swiss_community(market=None, tariff=None):
    market = FIXED | {"shared_meter": "flat", "grid_payer": "community"} | (market or {})
    tariffs = {"flat": {"import_price": 0.20, "export_price": 0.10} | (tariff or {})}
    return study_of(KWH, market=market, tariffs=tariffs, **SWISS).community


def imported(community, import_wh, export_wh):
    return _imported(community, TariffBands(community.timeline, "CHF"), np.array(import_wh), np.array(export_wh))


def test_what_one_member_exports_while_another_imports_costs_nothing():
    """At 0.25, three quarters of the first interval's import reach the meter, and none of the second's."""
    community = swiss_community(tariff={"import_price": windows(0.30, 0.20), "network_fee": 0.05})
    import_wh, export_wh = [[1000, 3000, 2000, 1], [1000, 0, 0, 0]], [[0, 0, 0, 0], [500, 4000, 0, 0]]
    assert imported(community, import_wh, export_wh) == [
        ((350_000, 2001, 700_350, "high"), (250_000, 4000, 187_500, "low")),
        ((250_000, 1000, 187_500, "low"),),
    ]
    with np.errstate(all="raise"):
        assert imported(community, [[0] * 4] * 2, [[0] * 4] * 2) == [(), ()]


def test_a_resale_price_of_zero_costs_nothing_and_tiers_have_no_bands():
    free = swiss_community({"grid_resale_price": 0})
    assert imported(free, [[1000] * 4], [[0] * 4]) == [((0, 4000, 0, ""),)]
    spec = SimpleNamespace(tiers=[1], import_price=tuple(map(PriceWindow.model_validate, windows(2, 1))))
    assert _supplier_bands(TariffBands(free.timeline, "CHF"), SimpleNamespace(spec=spec)) == {}


@pytest.mark.parametrize("part", ["energy", "network_fee"])
def test_the_bands_sum_to_what_the_supplier_charges_per_kwh(part):
    high, low = PricedEnergy(30, 10, 299, "high"), PricedEnergy(20, 10, 200, "low")
    assert [one.amount_micro for one in _at_cost([high, low], {part: 500, "fixed": 70})] == [300, 200, 70]


def test_energy_outside_the_bands_is_no_standing_charge():
    parts = [PricedEnergy(30, 0, 1, "high"), PricedEnergy(20, 10, 200), PricedEnergy(None, 0, 70)]
    assert [part.band for part in _with_standing(parts)] == ["high", "", "standing"]


@pytest.mark.parametrize("whose", ["market", "member"])
def test_a_sellers_and_a_buyers_bands_are_those_of_its_own_price(whose):
    """The roof sells 20 kWh at the high price and 4 at the low one."""
    prices = {"buy_price": windows(0.24, 0.16), "sell_price": windows(0.2, 0.1)}
    members = [{"id": "flat", "load": "flat"}, {"id": "roof", "generation": "roof"}]
    if whose == "member":
        members = [member | prices for member in members]
    columns = {"flat": [40, 40, 120, 20], "roof": [0, 16, 80, 0]}
    market = FIXED | (prices if whose == "market" else {})
    study = run_study(make_community(members, columns, market=market, step_minutes=15, **SWISS))
    energy = member_energy(study.community, study.settlement.cleared)
    assert energy["flat"].bought == ((240_000, 20_000, 4_800_000, "high"), (160_000, 4000, 640_000, "low"))
    assert energy["roof"].sold == ((200_000, 20_000, 4_000_000, "high"), (100_000, 4000, 400_000, "low"))
