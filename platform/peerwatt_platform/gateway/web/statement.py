"""A statement as one self-contained page, for printing and keeping."""

import base64
import hashlib
from decimal import Decimal
from functools import cache
from pathlib import Path

from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from peerwatt.billing.coins import mean_price_micro
from peerwatt.billing.documents import DocumentLine
from peerwatt.settlement.integers import WH_PER_KWH
from peerwatt_platform.documents import wording
from peerwatt_platform.documents.header import DocumentHeader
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


def statement_html(
    statement: Statement,
    language: str = "en",
    open_micro: int | None = None,
    header: DocumentHeader | None = None,
    present: DocumentHeader | None = None,
) -> str:
    """Write the page. Charges are shown positive, as on any bill.

    `open_micro` is the part of its total that is not paid yet. `header` is its documents' own, and `present` says how
    it is to be paid today. A statement of the first release has neither.
    """
    t, decimals = header.translator(language) if header else Translator(language), statement.currency_decimals
    lines = [line for line in statement.lines if line.kind != "vat"]

    def name(kind: str, fallback: str) -> str:
        return t(f"line.{kind}") if f"line.{kind}" in t else fallback

    def price(amount_micro: int) -> str:
        return t.number(Decimal(amount_micro).scaleb(-6), 6, decimals)

    def quantity(line: DocumentLine) -> str:
        if line.quantity_milli is None:
            return ""
        count = t.number(Decimal(line.quantity_milli).scaleb(-3), 3, 3 if line.unit == "kWh" else 0)
        return f"{count} {t(f'document.unit.{line.unit}')}"

    def unit_price(line: DocumentLine) -> str:
        if line.unit_price_micro is not None:
            return price(line.unit_price_micro) + f" / {t('document.unit.year')}" * (line.price_per > 1)
        # Below a kWh, the rounding to coins would make up most of a mean.
        if not line.quantity_milli or line.quantity_milli < WH_PER_KWH or statement.corrects is not None:
            return ""
        return f"Ø {price(mean_price_micro(line.net_micro, line.quantity_milli, decimals))}"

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
        rate=lambda line: price(mean_price_micro(line.amount_micro, line.energy_wh, decimals)),
        open_micro=statement.total_micro if open_micro is None else open_micro,
        period=wording.period_name(t, statement.month),
        quantity=quantity,
        unit_price=unit_price,
        wording=wording,
        header=header,
        present=present,
        documents=statement.document_set,
        style=Markup(_STYLE),
        policy=STATEMENT_POLICY,
    )
