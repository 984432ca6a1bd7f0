"""Texts, numbers and dates in one language."""

from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from babel import Locale, dates, numbers

from peerwatt_platform.labels.catalogue import entries_of

_LOCALES = {"en": Locale("en", "GB"), "de": Locale("de", "DE"), "fr": Locale("fr", "FR")}
_NBSP = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Translator:
    """`t = Translator("de")`, then `t("line.bought")`. Results are plain text: escape them where they go."""

    language: str

    @property
    def _locale(self) -> Locale:
        return _LOCALES[self.language]

    def __call__(self, key: str, /, **values: object) -> str:
        """Return a text with its placeholders filled. `count` is written as a number, and chooses the plural form."""
        text, count = entries_of(key.partition(".")[0])[key][self.language], values.get("count")
        if not isinstance(text, str):
            text = text.get(self._locale.plural_form(values["count"]), text["other"])  # type: ignore[arg-type]
        if isinstance(count, int):
            values["count"] = self.number(count)
        return text.format_map(values)

    def __contains__(self, key: str) -> bool:
        return key in entries_of(key.partition(".")[0])

    def number(self, value: int | float | Decimal, decimals: int = 0, least: int | None = None) -> str:
        """Format a number, rounded half up to `decimals` places. Trailing zeros are dropped down to `least` places."""
        least = decimals if least is None else least
        rounded = Decimal(str(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
        pattern = f"#,##0.{'0' * least}{'#' * (decimals - least)}".rstrip(".")
        # Many fonts lack the narrow space that French puts between thousands.
        digits = numbers.format_decimal(abs(rounded), pattern, self._locale).replace("\u202f", _NBSP)
        return f"−{digits}" if rounded < 0 else digits

    def amount(self, amount_micro: int, decimals: int = 2) -> str:
        """Format money without its currency."""
        return self.number(Decimal(amount_micro).scaleb(-6), decimals)

    def money(self, amount_micro: int, currency: str, decimals: int = 2) -> str:
        """Format money with its currency."""
        return f"{self.amount(amount_micro, decimals)}{_NBSP}{currency}"

    def kwh(self, energy_wh: int) -> str:
        """Format energy in kWh to three places, without the unit."""
        return self.number(Decimal(energy_wh).scaleb(-3), 3)

    def day(self, day: date) -> str:
        """Format a date with the month's name."""
        return dates.format_date(day, "long", self._locale)

    def month(self, day: date, pattern: str = "LLLL y") -> str:
        """Format the month and the year of a date, or what a CLDR `pattern` names."""
        return dates.format_date(day, pattern, self._locale)


ENGLISH = Translator("en")
