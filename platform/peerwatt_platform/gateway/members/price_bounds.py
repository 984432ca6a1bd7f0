"""The price per kWh above which a slip, such as cents typed for euros, is likelier than a tariff."""

# About two euros. Currencies that are not listed have no ceiling.
_CEILINGS = {
    **dict.fromkeys(("EUR", "CHF", "GBP", "USD", "AUD", "CAD", "NZD"), 2),
    **dict.fromkeys(("PLN", "RON", "BRL", "DKK", "CNY"), 10),
    **dict.fromkeys(("SEK", "NOK"), 20),
    **dict.fromkeys(("CZK", "ZAR"), 40),
    **{"INR": 150, "JPY": 300, "HUF": 700},
}


def price_ceiling(currency: str) -> float | None:
    """Return the highest price per kWh that is taken without a question."""
    return _CEILINGS.get(currency.upper())
