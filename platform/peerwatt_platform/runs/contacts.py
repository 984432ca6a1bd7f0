"""A run's contacts.json: who issues its documents, and the members' names, addresses and accounts."""

from pydantic import BaseModel

from peerwatt.community.contact_keys import ContactKeys, IssuerKeys
from peerwatt.community.spec import CommunitySpec

# Format 2 adds tax details, the account's holder and the mandate's history.
CONTACTS_FORMAT_VERSION = 2


class RunContacts(BaseModel):
    format_version: int = CONTACTS_FORMAT_VERSION
    community: str
    timezone: str
    issuer: IssuerKeys
    members: dict[str, ContactKeys]

    @classmethod
    def of(cls, spec: CommunitySpec) -> "RunContacts":
        issuer = IssuerKeys(**spec.billing.model_dump(include=set(IssuerKeys.model_fields)))
        members = {m.id: ContactKeys(**m.model_dump(include=set(ContactKeys.model_fields))) for m in spec.members}
        return cls(community=spec.name, timezone=spec.timezone, issuer=issuer, members=members)
