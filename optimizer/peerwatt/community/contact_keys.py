"""The keys that documents, mail and bank files need: who issues them, and whom they are for."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from peerwatt.community.identifiers import CreditorId, Email, Iban, MandateId, VatId
from peerwatt.keys import Table

Language = Literal["en", "de", "fr"]


class Mandate(Table):
    """A member's consent to SEPA direct debits."""

    id: MandateId
    signed: Annotated[date, Field(ge=date(1990, 1, 1), le=date(2099, 12, 31))]


class IssuerKeys(Table):
    """The community as the sender of documents."""

    language: Language = Field("en", description="Of documents and mail, for members who have none of their own.")
    issuer: str = Field("", max_length=1000, description="The sender's name, and on further lines its address.")
    country: str = Field("", pattern="^([A-Z]{2})?$", description="By default that of the VAT number or time zone.")
    iban: Iban = ""
    creditor_id: CreditorId = Field("", description="For SEPA direct debits. The bank or central bank gives it out.")
    vat_id: VatId = ""
    due_days: int = Field(14, ge=0, le=365, strict=True, description="From a document's date until it is due.")
    payment_note: str = Field("", max_length=1000, description="Printed at the foot of every document.")


class ContactKeys(Table):
    """A member as the receiver of documents."""

    name: str = Field("", max_length=200)
    address: str = Field("", max_length=1000)
    email: Email = ""
    language: Language | None = Field(None, description="By default the community's.")
    iban: Iban = ""
    vat_id: VatId = ""
    mandate: Mandate | None = Field(None, description="With it and an IBAN, the member pays by direct debit.")
