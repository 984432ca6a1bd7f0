"""The headline indicators: what each is called, its unit, and which way is better."""

from typing import Literal, NamedTuple


class Indicator(NamedTuple):
    label: str
    unit: str  # "{currency}" stands for the community's
    decimals: int
    better: Literal["higher", "lower"] | None


INDICATORS = {
    "cost": Indicator("Total cost", "{currency}", 2, "lower"),
    "saving": Indicator("Saving", "{currency}", 2, "higher"),
    "saving_pct": Indicator("Saving", "%", 1, "higher"),
    "members_gaining_pct": Indicator("Members who gain", "%", 0, "higher"),
    "consumer_saving_pct": Indicator("Saving of members without generation", "%", 1, "higher"),
    "sales_income": Indicator("Members' income from sales", "{currency}", 2, "higher"),
    "self_consumption_pct": Indicator("Self-consumption", "%", 1, "higher"),
    "self_sufficiency_pct": Indicator("Self-sufficiency", "%", 1, "higher"),
    "peak_kw": Indicator("Peak", "kW", 1, "lower"),
    "peak_reduction_pct": Indicator("Peak reduction", "%", 1, "higher"),
    "curtailed_kwh": Indicator("Curtailed", "kWh", 1, "lower"),
    "curtailed_pct": Indicator("Curtailed", "%", 1, "lower"),
    "traded_kwh": Indicator("Traded", "kWh", 1, "higher"),
    "mean_trade_price": Indicator("Average trading price", "{currency}/kWh", 4, None),
    "co2_avoided_kg": Indicator("CO2 avoided", "kg", 1, "higher"),
    "co2_avoided_by_trading_kg": Indicator("CO2 avoided by trading", "kg", 1, "higher"),
    "npv": Indicator("Net present value", "{currency}", 0, "higher"),
}
