"""A statement as one self-contained page, for printing and keeping."""

import base64
import hashlib
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.report.words import line_name

_HERE = Path(__file__).parent
_STYLE = (_HERE / "static" / "statement.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
STATEMENT_POLICY = f"default-src 'none'; style-src {STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'none'"
_TITLES = {"statement": "Statement", "credit_note": "Credit note", "further_invoice": "Further invoice"}


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((_HERE / "statement.html").read_text(encoding="utf-8"))


def _rounded(amount_micro: int, decimals: int) -> int:
    unit = 10 ** (6 - decimals)
    return int((Decimal(amount_micro) / unit).quantize(Decimal(1), ROUND_HALF_UP)) * unit


def _fixed(count: int, places: int, decimals: int) -> str:
    return f"{Decimal(count).scaleb(-places):,.{decimals}f}".replace("-", "−")


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def statement_html(statement: Statement) -> str:
    """Charges are shown positive, as on any bill. Lines are whole coins, so the printed column adds up."""
    decimals = statement.currency_decimals

    def money(amount_micro: int) -> str:
        return _fixed(_rounded(amount_micro, decimals), 6, decimals)

    return _template().render(
        s=statement,
        title=_TITLES[statement.kind],
        month=f"{statement.first_day:%B %Y}",
        lines=[line for line in statement.lines if line.kind != "vat"],
        costs=[(line_name(name), micro) for name, micro in statement.comparison.costs_micro.items() if micro],
        community_cost_micro=statement.comparison.cost_micro - sum(statement.comparison.costs_micro.values()),
        money=money,
        kwh=lambda energy_wh: _fixed(energy_wh, 3, 3),
        rate=lambda line: _fixed(round(abs(1000 * line.amount_micro / line.energy_wh)), 6, min(6, decimals + 2)),
        day=_day,
        style=Markup(_STYLE),
        policy=STATEMENT_POLICY,
    )
