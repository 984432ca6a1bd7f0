"""The first release billed one statement with VAT netted across it. A correction needs that as documents."""

from collections.abc import Mapping
from datetime import date

from peerwatt.billing.charges import Charge
from peerwatt.billing.documents import Document
from peerwatt.billing.drafts import draft_documents
from peerwatt.billing.lines import line_kind
from peerwatt.billing.rules import PeriodRules
from peerwatt.settlement.transfers import VAT


def documents_of(
    member: str,
    amounts_micro: Mapping[str, int],
    energy_wh: Mapping[str, int],
    days: tuple[date, date],
    rules: PeriodRules,
) -> list[Document]:
    """With the same total to the coin. The amounts are by kind of line, and in the member's favour."""
    charges = [
        Charge(kind, amounts_micro.get(kind, 0), energy_wh.get(kind, 0), "kWh")
        if line_kind(kind).is_energy
        else Charge(kind, amounts_micro.get(kind, 0))
        for kind in sorted({*amounts_micro, *energy_wh} - {VAT})
    ]
    documents = list(draft_documents(member, charges, days, rules))
    if off_micro := amounts_micro.get(VAT, 0) - sum(document.sign * document.vat_micro for document in documents):
        first, (taxed, *others) = documents[0], documents[0].vat_amounts
        taxed = taxed.model_copy(update={"vat_micro": taxed.vat_micro + first.sign * off_micro})
        documents[0] = first.model_copy(update={"vat_amounts": (taxed, *others)})
    return documents
