"""The product's side of a simulated life. Both markets run the gateway's own money code on its own database."""

from collections import Counter
from contextlib import ExitStack, closing
from datetime import date, timedelta

from sqlalchemy import func, insert, select, update

from peerwatt.billing.documents import Document, DocumentLine, VatAmount, VatRate
from peerwatt.billing.numbering import Numbering
from peerwatt_platform.gateway.billing.headers import store_headers
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.market.import_community import CommunityFile, Founding, take_in
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.members.master_data import days_from, ends_of, renew_master_data
from peerwatt_platform.gateway.models.bills import Comparison, Statement
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.gateway.store.database import Database
from peerwatt_platform.gateway.store.migrate import migrate
from tests.gateway.helpers import at, of, open_street, write_street
from tests.treasury.statements import OWN_IBAN

# The market begins on a month's last day, so its first bill comes at once.
FIRST_DAY = date(2025, 6, 30)
IBANS = {
    "ash": "DE66999999990000000002",
    "beech": "DE39999999990000000003",
    "cedar": "DE12999999990000000004",
    "roof": "DE82999999990000000005",
}
MEMBERS = [
    {"id": name, "load": 1}
    | ({"generation": 1} if name == "roof" else {})
    | ({"iban": IBANS[name]} if name in IBANS else {})
    | ({"mandate": {"id": f"M-{name}", "signed": date(2025, 1, 15)}} if name in ("ash", "beech") else {})
    for name in ("ash", "beech", "cedar", "elm", "roof")
]
KEYS = {
    "market": {"allocation": "proportional", "pricing": "fixed", "buy_price": 0.1, "sell_price": 0.1},
    "billing": {"iban": OWN_IBAN, "creditor_id": "DE98ZZZ09999999999", "vat_percent": 20},
}
_P, _RATE = schema.payments.c, VatRate(treatment="standard", percent=20)
_UNPOSTED = select(_P.reference, _P.member, _P.amount_micro).where(~_P.on_ledger)
_POSTED = update(schema.payments).where(~_P.on_ledger).values(on_ledger=True)
_NO_COMPARISON = Comparison(costs_micro={}, cost_micro=0, alone_cost_micro=0, saving_micro=0, uncovered_micro=0)


class LightMarket:
    """Amounts stand in for energy and its settlement, and a dictionary for the chain. No PDF is made."""

    def __init__(self, folder):
        self.folder, self.clock = folder, ManualClock(at(FIRST_DAY, 9))
        self.context = Context(Database(folder), self.clock)
        migrate(self.context.database)
        file = CommunityFile.read(write_street(folder, MEMBERS, **KEYS))
        with self.context.database.write() as connection:
            take_in(connection, file, Founding(), self.clock())
        self._numbering, self._firsts, self._ledger_micro, self._posted = Numbering(), {}, Counter(), set()

    def close(self):
        self.context.database.close()

    def restart(self):
        self.close()
        self.context = Context(Database(self.folder), self.clock)

    def leave(self, member, last_day):
        with self.context.write() as (connection, _):
            connection.execute(update(schema.members).where(schema.members.c.id == member).values(last_day=last_day))
            renew_master_data(connection)

    def bill(self, period, kwh):
        """Issue a statement for what each member bought, or sold where that is negative. Return the statements."""
        with self.context.write() as (connection, master_data):
            last, now = connection.scalar(select(func.max(schema.statements.c.number))) or 0, self.context.now_s()
            issued = [
                self._statement(number, member, period, kwh[member], master_data.calendar.local(now))
                for number, member in enumerate(kwh, last + 1)
            ]
            rows = [
                one.model_dump(include={"number", "member", "month", "kind", "total_micro"})
                | {"revision": one.number, "issued_s": now, "document": one.model_dump_json()}
                for one in issued
            ]
            connection.execute(insert(schema.statements), rows)
            store_headers(connection, master_data, issued)
        self._ledger_micro.update({one.member: one.total_micro for one in issued})
        return issued

    # A correction is billed as the difference that it makes.
    correct = bill

    def _statement(self, number, member, period, kwh, now):
        first = self._firsts.get((member, period))
        kind = first.documents[0].kind if first else "invoice" if kwh > 0 else "self_billed"
        net_micro = kwh * 100_000 * (1 if kind == "invoice" else -1)
        common = dict(zip(("first_day", "last_day"), ends_of(period), strict=True))
        common |= {"member": member, "currency": "EUR", "currency_decimals": 2}
        line = DocumentLine(
            kind="bought" if kind == "invoice" else "sold", period=period, net_micro=net_micro, vat=_RATE
        )
        vat = VatAmount(period=period, rate=_RATE, base_micro=net_micro, vat_micro=net_micro // 5)
        corrects = first and first.documents[0].number
        draft = Document(kind=kind, period=period, corrects=corrects, lines=(line,), vat_amounts=(vat,), **common)
        documents = self._numbering.issue(member, period, [draft])
        statement = Statement(
            **common,
            **dict.fromkeys(("community", "issuer", "payment_note", "member_name", "member_address"), ""),
            **dict.fromkeys(("net_micro", "vat_percent", "vat_base_micro", "vat_micro", "month_total_micro"), 0),
            **{"number": number, "month": period, "issued": now, "total_micro": documents.balance_micro},
            **{"lines": [], "estimated_intervals": 0, "comparison": _NO_COMPARISON, "documents": documents.documents},
            kind="statement" if not first else "credit_note" if documents.balance_micro > 0 else "further_invoice",
            corrects=first and first.number,
            payment_reference=documents.payment_reference,
        )
        self._firsts.setdefault((member, period), statement)
        return statement

    def ledger_micro(self):
        """Bring waiting payments to the ledger, and return its balances. It takes each reference once."""
        with self.context.database.write() as connection:
            for reference, member, amount_micro in (rows := connection.execute(_UNPOSTED).all()):
                assert (reference, member) not in self._posted
                self._posted.add((reference, member))
                self._ledger_micro[member] += amount_micro
            if rows:
                connection.execute(_POSTED)
        return self._ledger_micro


class WholeMarket:
    """A whole gateway: readings come through its API, and are settled and billed on the embedded chain."""

    def __init__(self, folder):
        self.folder, self._stack, self._wh, self._known = folder, ExitStack(), {}, 0
        self._open(at(FIRST_DAY, 9))
        self.street.operator("PATCH /v1/settings", {"quiet_minutes": 0, "small_correction": 0})

    def _open(self, now):
        self.street = self._stack.enter_context(
            open_street(self.folder, MEMBERS, keys=KEYS, challenge_hours=0, now=now)
        )
        self.context, self.clock = self.street.gateway, self.street.clock

    def close(self):
        self._stack.close()

    def restart(self):
        with self.context.read() as (_, master_data):
            now = master_data.calendar.local(self.context.now_s())
        self.close()
        self._open(now)

    def leave(self, member, last_day):
        self.street.operator(f"PUT {of(member)}/leaving", {"last_day": str(last_day)})

    def _meter(self, day, wh):
        for member, own_wh in wh.items():
            body = {"import_wh": [max(own_wh, 0)] + [0] * 24, "export_wh": [max(-own_wh, 0)] + [0] * 24}
            hours = round((at(day + timedelta(1)).timestamp() - at(day).timestamp()) / 3600)
            self.street.operator(f"PUT {of(member)}/readings/{day}", {key: own[:hours] for key, own in body.items()})

    def _new_statements(self):
        self._cycle()
        with self.context.read() as (connection, _):
            stored = select(schema.statements.c.document).where(schema.statements.c.number > self._known)
            issued = [Statement.model_validate_json(document) for document in connection.scalars(stored)]
        self._known += len(issued)
        return issued

    def _cycle(self):
        assert not [one for one in self.context.catch_up() if one.outcome == "failed"]

    def bill(self, period, kwh):
        """The month's energy flows on its last two days, in equal halves."""
        first, last = ends_of(period)
        self._wh[period] = {member: 500 * own for member, own in kwh.items()}
        for day in days_from(max(first, FIRST_DAY), last):
            self._meter(day, self._wh[period] if (last - day).days < 2 else dict.fromkeys(kwh, 0))
        return self._new_statements()

    def correct(self, period, kwh):
        changed = {member: self._wh[period][member] + 1000 * own for member, own in kwh.items()}
        self._wh[period] |= changed
        self._meter(ends_of(period)[1], changed)
        return self._new_statements()

    def ledger_micro(self):
        """Days are metered when their month is billed, so the chain holds nothing that is not billed."""
        self._cycle()
        return Counter(self.street.operator("GET /v1/ledger")["balances_micro"])


def opened(kind, folder):
    folder.mkdir(parents=True, exist_ok=True)
    return closing(kind(folder))
