"""A member's account, as the member and the treasurer both see it."""

from datetime import date

from sqlalchemy import Connection

from peerwatt_platform.gateway.billing.accounts import member_accounts
from peerwatt_platform.gateway.members.master_data import MasterData
from peerwatt_platform.gateway.models.accounts import AccountItem, AccountView


def account_view(connection: Connection, master_data: MasterData, member: str, today: date) -> AccountView:
    """Return every item of a member's, with what is open of it and what has settled it."""
    master_data.tenure(member)
    account = member_accounts(connection, master_data, member)[member]
    items = [
        AccountItem(
            reference=reference,
            kind=item.kind,
            day=item.day,
            amount_micro=-item.amount_micro,
            open_micro=-account.open_micro(reference),
            due=item.due,
            state=account.state(reference, today),
            settled_with=account.settled_with(reference),
            statement=item.statement,
            documents=list(item.documents),
            note=(item.payment or "") if item.by_hand and item.kind in ("payment", "return") else item.note,
            cancels=item.cancels,
            can_cancel=account.can_cancel(item),
            by_sepa=item.by_sepa,
            ordered=account.is_ordered(reference),
            returned=account.was_returned(reference),
        )
        for reference, item in account.items.items()
    ]
    return AccountView(member=member, balance_micro=-account.owed_micro, items=items)
