from datetime import date

import pytest

from peerwatt_platform.labels import Translator


@pytest.mark.parametrize(
    ("language", "money", "kwh", "day", "month"),
    [
        ("en", "−1,234.57 EUR", "80.801", "1 August 2023", "August 2023"),
        ("de", "−1.234,57 EUR", "80,801", "1. August 2023", "August 2023"),
        ("fr", "−1 234,57 EUR", "80,801", "1 août 2023", "août 2023"),
    ],
)
def test_numbers_and_dates_are_local(language, money, kwh, day, month):
    t = Translator(language)
    assert t.money(-1_234_565_000, "EUR").replace("\N{NO-BREAK SPACE}", " ") == money
    assert (t.kwh(80_801), t.day(date(2023, 8, 1)), t.month(date(2023, 8, 1))) == (kwh, day, month)


def test_a_price_keeps_the_places_that_it_has_and_zero_has_no_sign():
    t = Translator("de")
    assert [t.number(price, 6, least=2) for price in (0.18, 0.1, 0.11375)] == ["0,18", "0,10", "0,11375"]
    assert (t.amount(-4_999), t.amount(1_500_000, 0)) == ("0,00", "2")
