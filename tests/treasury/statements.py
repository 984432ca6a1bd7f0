"""Bank statements as a bank would write them."""

from decimal import Decimal
from xml.sax.saxutils import escape

from lxml import etree

OWN_IBAN = "AT611904300234573201"
IBANS = ("DE89370400440532013000", "FR1420041010050500013M02606", "PL61109010140000071219812874")


def _amount(amount):
    direction = "CRDT" if Decimal(amount) >= 0 else "DBIT"
    return f'<Amt Ccy="EUR">{abs(Decimal(amount))}</Amt><CdtDbtInd>{direction}</CdtDbtInd>'


def details(amount, name="", iban="", text="", end_to_end="NOTPROVIDED", returned=False):
    side = "Dbtr" if (Decimal(amount) > 0) != returned else "Cdtr"
    account = f"<{side}Acct><Id><IBAN>{iban}</IBAN></Id></{side}Acct>" if iban else ""
    return (
        f"<TxDtls><Refs><EndToEndId>{end_to_end}</EndToEndId></Refs>{_amount(amount)}"
        f"<RltdPties><{side}><Pty><Nm>{escape(name)}</Nm></Pty></{side}>{account}</RltdPties>"
        f"<RmtInf><Ustrd>{escape(text)}</Ustrd></RmtInf>"
        f"{'<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>' * returned}</TxDtls>"
    )


def entry(amount, *inner, day="2025-07-21", status="BOOK", batch=None, **keys):
    inside = f"<Btch><PmtInfId>{batch}</PmtInfId></Btch>" if batch else "".join(inner) or details(amount, **keys)
    body = f"{_amount(amount)}<Sts><Cd>{status}</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
    return Decimal(amount) * (status == "BOOK"), f"<Ntry>{body}<NtryDtls>{inside}</NtryDtls></Ntry>"


def camt(*entries, opening="100.00", closing=None, iban=OWN_IBAN):
    """A camt.053.001.08 file of what `entry` gave."""
    closing = closing or Decimal(opening) + sum(amount for amount, _ in entries)
    balances = "".join(
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(amount)}</Bal>"
        for code, amount in (("OPBD", opening), ("CLBD", closing))
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08">'
        f"<BkToCstmrStmt><Stmt><Id>7</Id><Acct><Id><IBAN>{iban}</IBAN></Id></Acct>{balances}"
        f"{''.join(text for _, text in entries)}</Stmt></BkToCstmrStmt></Document>"
    ).encode()


def payments_in(sepa_file):
    """Each payment of a SEPA file as the keys of `entry`, with the sign that it has on the community's account."""
    root = etree.fromstring(sepa_file)
    return [
        {
            "amount": sign + payment.findtext(".//{*}InstdAmt"),
            "name": payment.findtext(".//{*}Nm"),
            "iban": payment.findtext(".//{*}IBAN"),
            "text": payment.findtext(".//{*}Ustrd"),
            "end_to_end": payment.findtext(".//{*}EndToEndId"),
        }
        for tag, sign in (("DrctDbtTxInf", ""), ("CdtTrfTxInf", "-"))
        for payment in root.iter(f"{{*}}{tag}")
    ]
