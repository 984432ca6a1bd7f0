"""The keys that documents, mail and bank files need: who issues them, and whom they are for."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from peerwatt.community.identifiers import CreditorId, Email, Iban, MandateId, VatId
from peerwatt.community.sepa_area import Bic, in_eea, in_sepa, postal_address
from peerwatt.community.tax_keys import TaxpayerKeys
from peerwatt.keys import Table

Language = Literal["en", "de", "fr"]
# Why a SEPA file cannot hold a member's payment.
SepaObstacle = Literal["no_iban", "outside_sepa", "no_address", "no_mandate", "unsigned", "ended", "lapsed"]
MandateDay = Annotated[date, Field(ge=date(1990, 1, 1), le=date(2099, 12, 31))]
MANDATE_IDLE_YEARS = 3


class Mandate(Table):
    """A member's consent to SEPA direct debits."""

    id: MandateId = Field(description="The mandate's reference.")
    signed: MandateDay = Field(description="The day on which it was signed.")


class IssuerKeys(TaxpayerKeys):
    """The community as the sender of documents."""

    language: Language = Field("en", description="For members who have none of their own.")
    issuer: str = Field(
        "",
        max_length=1000,
        description="The sender's name, and on further lines its address. By default the community's name.",
    )
    country: str = Field(
        "",
        pattern="^([A-Z]{2})?$",
        description="Such as `AT`, for both parties. By default that of the VAT number, time zone or IBAN.",
    )
    iban: Iban = Field("", description="The community's account.")
    creditor_id: CreditorId = Field(
        "", description="Its SEPA creditor id. Without one nothing is collected by direct debit."
    )
    vat_id: VatId = Field("", description="Its VAT number.")
    due_days: int = Field(14, ge=0, le=365, strict=True, description="From a document's date until it is due.")
    payment_note: str = Field("", max_length=1000, description="Printed at the foot of every document.")
    hold_incomplete: bool = Field(
        True, description="Once `country` is given, hold documents that lack what it demands."
    )

    @property
    def holds_documents(self) -> bool:
        """Say whether incomplete documents are held. A country that is only guessed from the time zone holds none."""
        return self.hold_incomplete and bool(self.country)


class ContactKeys(TaxpayerKeys):
    """A member as the receiver of documents."""

    name: str = Field("", max_length=200, description="For its documents. By default its id.")
    address: str = Field("", max_length=1000, description="For its documents.")
    email: Email = Field("", description="Where its mail goes.")
    language: Language | None = Field(None, description="By default the community's.")
    iban: Iban = Field("", description="For paying it, and for direct debits.")
    vat_id: VatId = Field("", description="Its VAT number, if it is a business or a farm.")
    mandate: Mandate | None = Field(None, description="With it and an IBAN, the member pays by direct debit.")
    account_holder: str = Field("", max_length=200, description="Whose name the account is in, if not the member's.")
    bic: Bic = Field("", description="Banks may ask for it where the account is outside the European Economic Area.")
    mandate_ended: MandateDay | None = Field(None, description="A mandate signed before this day is void from it on.")
    last_debit: MandateDay | None = Field(
        None, description="Its last debit outside Peerwatt. A mandate lapses after 36 months without one."
    )
    previous_iban: Iban = Field(
        "", description="The mandate's last account, if it has changed. A live market knows this itself."
    )

    def has_ended(self, day: date) -> bool:
        """Return whether the mandate was ended on or before this day."""
        return bool(self.mandate and self.mandate_ended and self.mandate.signed < self.mandate_ended <= day)

    def transfer_obstacle(self) -> SepaObstacle | None:
        """Return why no SEPA payment can reach the member's account, or None."""
        if not in_sepa(self.iban):
            return "outside_sepa" if self.iban else "no_iban"
        return None if in_eea(self.iban) or postal_address(self.address) else "no_address"

    def debit_obstacle(self, day: date) -> SepaObstacle | None:
        """Return why the member cannot be debited on this day, or None."""
        if self.mandate is None:
            return "no_mandate"
        if self.mandate.signed > day:
            return "unsigned"
        if self.has_ended(day):
            return "ended"
        if self.last_debit and has_lain_idle(max(self.last_debit, self.mandate.signed), day):
            return "lapsed"
        return self.transfer_obstacle()

    def can_be_debited(self, day: date) -> bool:
        """Return whether the member has a mandate that holds on this day, and an account that SEPA reaches."""
        return self.debit_obstacle(day) is None


def has_lain_idle(last_use: date, day: date) -> bool:
    """Return whether more than 36 months lie between a mandate's last use and this day."""
    return (day.year - MANDATE_IDLE_YEARS, day.month, day.day) > (last_use.year, last_use.month, last_use.day)
