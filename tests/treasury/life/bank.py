"""The community's real bank account, in cents, and the statements that its bank would write."""

import re
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from xml.sax.saxutils import escape

from tests.treasury.statements import OWN_IBAN


@dataclass
class Movement:
    """Money that really moved. Its text ends in a number, which only the treasurer understands."""

    day: date
    # By member: what it paid in.
    shares: dict[str, int]
    text: str = ""
    # What the bank or a stranger took, or gave.
    others: int = 0
    iban: str = ""
    end_to_end: str = ""
    # The SEPA file that it is one payment of.
    file: str = ""
    # The orders that it brings back, and the reason if the bank gives one.
    returns: tuple[str, ...] = ()
    reason: str = ""
    numbers: tuple[int, ...] = ()
    # What the treasurer has done about it.
    by_hand: bool = field(default=False, compare=False)
    booked: bool = field(default=False, compare=False)

    @property
    def cents(self):
        return sum(self.shares.values()) + self.others

    @property
    def words(self):
        return f"{self.text} {''.join(f'(n{number})' for number in self.numbers)}".strip()


def numbers_in(text):
    return [int(number) for number in re.findall(r"\(n(\d+)\)", text.replace(" ", ""))]


def as_batches(movements):
    """Book each SEPA file of several payments as one amount."""
    lines, files = [one for one in movements if not one.file], {}
    for one in movements:
        files.setdefault(one.file, []).append(one)
    for file, own in files.items():
        if file and len(own) > 1:
            numbers = tuple(one.numbers[0] for one in own)
            lines.append(Movement(own[0].day, {}, "Sammler", sum(one.cents for one in own), file=file, numbers=numbers))
        elif file:
            lines += own
    return sorted(lines, key=lambda one: one.day)


def _figure(cents, mark):
    return f"{abs(cents) // 100}{mark}{abs(cents) % 100:02}"


def camt(movements, number):
    """Write camt.052, camt.053 or camt.054."""
    root, part = {52: ("BkToCstmrAcctRpt", "Rpt"), 53: ("BkToCstmrStmt", "Stmt")}.get(
        number, ("BkToCstmrDbtCdtNtfctn", "Ntfctn")
    )
    entries = []
    for one in movements:
        side = "Dbtr" if (one.cents > 0) != bool(one.reason) else "Cdtr"
        refs = f"<PmtInfId>{one.file}</PmtInfId>" * bool(one.file)
        refs += f"<EndToEndId>{one.end_to_end or 'NOTPROVIDED'}</EndToEndId>"
        party = f"<RltdPties><{side}Acct><Id><IBAN>{one.iban}</IBAN></Id></{side}Acct></RltdPties>" * bool(one.iban)
        reason = f"<RtrInf><Rsn><Cd>{one.reason}</Cd></Rsn></RtrInf>" * bool(one.reason)
        entries.append(
            f'<Ntry><Amt Ccy="EUR">{_figure(one.cents, ".")}</Amt><CdtDbtInd>{"CRDT" if one.cents > 0 else "DBIT"}'
            f"</CdtDbtInd><Sts><Cd>BOOK</Cd></Sts><BookgDt><Dt>{one.day}</Dt></BookgDt><NtryDtls><TxDtls><Refs>{refs}"
            f"</Refs>{party}<RmtInf><Ustrd>{escape(one.words)}</Ustrd></RmtInf>{reason}</TxDtls></NtryDtls></Ntry>"
        )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.0{number}.001.08">'
        f"<{root}><{part}><Id>1</Id><Acct><Id><IBAN>{OWN_IBAN}</IBAN></Id></Acct>{''.join(entries)}</{part}></{root}>"
        "</Document>"
    ).encode()


def table(movements, *, by_value_date, with_accounts):
    """Write online banking's export. Its value dates lie a day before the booking dates."""
    rows = [f"{'Valuta' if by_value_date else 'Buchungstag'};Verwendungszweck;IBAN;End-to-End;Sammlerreferenz;Betrag"]
    for one in movements:
        day, amount = one.day - timedelta(by_value_date), "-" * (one.cents < 0) + _figure(one.cents, ",")
        shown = one if with_accounts else replace(one, iban="", end_to_end="")
        rows.append(f"{day:%d.%m.%Y};{one.words};{shown.iban};{shown.end_to_end};{one.file};{amount}")
    return "\n".join(rows).encode()


def mt940(movements):
    """Write MT940 as German banks do."""
    lines, total = [":20:LIFE", f":25:{OWN_IBAN}", ":28C:1", f":60F:C{movements[0].day:%y%m%d}EUR0,00"], 0
    for one in movements:
        total += one.cents
        labelled = (("EREF+", one.end_to_end), ("KREF+", one.file), ("SVWZ+", one.words))
        pieces = [piece for label, text in labelled if text for piece in re.findall(".{1,27}", label + text)]
        purpose = "".join(f"?{20 + at}{piece}" for at, piece in enumerate(pieces))
        lines.append(f":61:{one.day:%y%m%d%m%d}{'C' if one.cents > 0 else 'D'}{_figure(one.cents, ',')}NTRFNONREF")
        lines.append(f":86:{109 if one.reason else 166}?00BUCHUNG{purpose}{f'?31{one.iban}' * bool(one.iban)}")
    lines.append(f":62F:{'D' if total < 0 else 'C'}{movements[-1].day:%y%m%d}EUR{_figure(total, ',')}")
    return "\n".join([*lines, "-"]).encode()
