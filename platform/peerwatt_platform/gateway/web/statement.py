"""A statement as one self-contained page, for printing and keeping."""

import base64
import hashlib
from functools import cache
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from peerwatt_platform.gateway.models.bills import Statement
from peerwatt_platform.labels import Translator

_HERE = Path(__file__).parent
_STYLE = (_HERE / "static" / "statement.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()}'"
STATEMENT_POLICY = f"default-src 'none'; style-src {STYLE_SOURCE}; img-src data:; base-uri 'none'; form-action 'none'"


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((_HERE / "statement.html").read_text(encoding="utf-8"))


def statement_html(statement: Statement, language: str = "en") -> str:
    """Charges are shown positive, as on any bill. Lines are whole coins, so the printed column adds up."""
    t, decimals = Translator(language), statement.currency_decimals
    lines = [line for line in statement.lines if line.kind != "vat"]

    def name(kind: str, fallback: str) -> str:
        return t(f"line.{kind}") if f"line.{kind}" in t else fallback

    return _template().render(
        s=statement,
        t=t,
        title=t(f"word.statement.{statement.kind}"),
        # In English a line keeps the words with which it was issued.
        lines=[(line.text if language == "en" else name(line.kind, line.text), line) for line in lines],
        costs=[(name(kind, kind), micro) for kind, micro in statement.comparison.costs_micro.items() if micro],
        community_cost_micro=statement.comparison.cost_micro - sum(statement.comparison.costs_micro.values()),
        amount=lambda amount_micro: t.amount(amount_micro, decimals),
        money=lambda amount_micro: t.money(amount_micro, statement.currency, decimals),
        rate=lambda line: t.amount(round(abs(1000 * line.amount_micro / line.energy_wh)), min(6, decimals + 2)),
        style=Markup(_STYLE),
        policy=STATEMENT_POLICY,
    )
