"""What the next documents and payments would lack, so that it can be entered before they are issued."""

from sqlalchemy import Connection

from peerwatt.billing.drafts import vat_rate
from peerwatt.community.spec import SHARED_STORAGE
from peerwatt_platform.documents.header import Gap, country_of, issuer_party, member_party
from peerwatt_platform.documents.qr_bill import payee_gaps, payer_gaps
from peerwatt_platform.documents.requirements import has_qr_bills, invoice_gaps, self_billed_gaps
from peerwatt_platform.gateway.billing.headers import all_details
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.documents import MissingDetails

_OF_MEMBERS: tuple[Gap, ...] = ("address", "town", "iban", "vat_id", "tax_number", "vat_exemption")
_OF_THE_COMMUNITY: tuple[Gap, ...] = (
    *("issuer", "issuer_iban", "issuer_vat_id", "issuer_tax_number", "issuer_vat_exemption", "creditor_id"),
    *("issuer_town", "issuer_swiss_iban"),
)


def missing_details(connection: Connection, master_data: MasterData, now_s: int) -> MissingDetails:
    """List what the community and its present members have not entered. It allows for invoices of any size."""
    settings, today = master_data.settings, master_data.calendar.day_at(now_s)
    country, percent = country_of(settings, master_data.constants.timezone), settings.vat_percent_on(today)
    issuer = issuer_party(settings, master_data.constants.name)
    own_rate = vat_rate("none" if settings.vat_exempt_on(today) else "standard", percent)
    lacking: set[Gap] = set(invoice_gaps(country, issuer, own_rate.treatment))
    if qr_bills := has_qr_bills(country, master_data.constants.currency):
        lacking.update(payee_gaps(issuer))
    elif not settings.iban:
        lacking.add("issuer_iban")
    members = {}
    for member, details in all_details(connection).items():
        if member == SHARED_STORAGE or (master_data.tenures[member].last_day or today) < today:
            continue
        sells, treatment = (
            master_data.directions(member, today) != "import",
            vat_rate(details.seller_vat, percent).treatment,
        )
        found: dict[Gap, object] = {
            "address": not details.address,
            "iban": not details.iban and (sells or details.mandate),
            "creditor_id": details.mandate and not settings.creditor_id,
        }
        if qr_bills:
            found |= dict.fromkeys(payer_gaps(member_party(details, member)), True)
        if sells or treatment != "none":
            found |= dict.fromkeys(self_billed_gaps(country, issuer, member_party(details, member), treatment), True)
        lacking |= {gap for gap in _OF_THE_COMMUNITY if found.get(gap)}
        if own := [gap for gap in _OF_MEMBERS if found.get(gap)]:
            members[member] = own
    community = [gap for gap in _OF_THE_COMMUNITY if gap in lacking]
    return MissingDetails(community=community, members=members, holding=settings.holds_documents)
