"""High and low tariffs on a Swiss bill. The four quarter-hours start at 06:30, and the high tariff at 07:00."""

from datetime import date

import pytest

from peerwatt.billing.corrections import corrections
from peerwatt.billing.tariff_bands import TariffBands
from peerwatt.community.prices import PriceWindow
from peerwatt.timeline import Timeline
from tests.billing.helpers import FIXED, documents_of, study_of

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
