"""Read ISO 20022 from version 2 on: camt.053 statements, camt.052 reports and camt.054 notifications."""

import re
from dataclasses import replace
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from peerwatt.community.identifiers import compact
from peerwatt.messages import message_of
from peerwatt.series.markup import parse_xml, text_of
from peerwatt.series.source import quoted
from peerwatt.settlement.integers import MICRO
from peerwatt_platform.bank.entries import BankEntry, BankStatement, StatementFormat, balance_gap, tidy
from peerwatt_platform.bank.entry_text import charges_of, completed
from peerwatt_platform.labels import message
from peerwatt_platform.typed_tables import refusal, source_named

_FORMATS: dict[str, StatementFormat] = {
    "BkToCstmrStmt/Stmt": "camt.053",
    "BkToCstmrAcctRpt/Rpt": "camt.052",
    "BkToCstmrDbtCdtNtfctn/Ntfctn": "camt.054",
}
_SIGNS = {"CRDT": 1, "DBIT": -1}
# ISO's codes for unpaid debits, returned transfers and reversals, and the German banks' own.
_RETURN_CODE = re.compile(r"/(UPDD|RRTN|ARET|PRDD|RCDD|RPCR)$|^NRTI|\+(108|109|159|181|184)\b")
_AMOUNTS = ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/InstdAmt/Amt", "AmtDtls/CntrValAmt/Amt")


def _first(element: Element, *paths: str) -> str:
    return next((text for path in paths if (text := tidy(text_of(element, path))) not in ("", "NOTPROVIDED")), "")


def _amount_micro(text: str, direction: str = "CRDT") -> int:
    if not re.fullmatch(r"\+?([0-9]{1,9}(\.[0-9]{0,5})?|\.[0-9]{1,5})", text):
        raise ValueError(message("bank_file.no_amount", text=quoted(text)))
    if direction not in _SIGNS:
        raise ValueError(message("bank_file.no_direction", text=quoted(direction)))
    return _SIGNS[direction] * int(Decimal(text) * MICRO)


def _signed_micro(element: Element) -> int:
    return _amount_micro(text_of(element, "Amt"), text_of(element, "CdtDbtInd"))


def _amount_in(currency: str, element: Element, *paths: str) -> str:
    """Return the first of these amounts that is in the account's currency."""
    amounts = (amount for path in paths for amount in element.iterfind(path))
    return next(((one.text or "").strip() for one in amounts if one.get("Ccy", currency) == currency), "")


def _day(booking: Element, tag: str) -> date | None:
    stamp = _first(booking, f"{tag}/Dt", f"{tag}/DtTm")
    try:
        return date.fromisoformat(stamp[:10]) if stamp else None
    except ValueError:
        raise ValueError(message("typed_table.no_date", text=quoted(stamp))) from None


def _coded(entry: BankEntry, element: Element, currency: str) -> BankEntry:
    """Add the transaction code and the charges, which an entry and each of its payments may give."""
    iso = "/".join(filter(None, (_first(element, f"BkTxCd/Domn/{tag}") for tag in ("Cd", "Fmly/Cd", "Fmly/SubFmlyCd"))))
    codes = [code for code in (iso, _first(element, "BkTxCd/Prtry/Cd")) if code]
    is_return = entry.is_return or text_of(element, "RvslInd") in ("true", "1") or any(map(_RETURN_CODE.search, codes))
    is_return |= element.find("RtrInf") is not None
    records = [*element.iterfind("Chrgs"), *element.iterfind("Chrgs/Rcrd")]
    stated = [_amount_in(currency, one, "Amt") for one in records if text_of(one, "ChrgInclInd") not in ("false", "0")]
    if element.find("Chrgs/Rcrd") is None and not any(stated):
        stated = [_amount_in(currency, element, "Chrgs/TtlChrgsAndTaxAmt")]
    original_micro = _amount_micro(_amount_in(currency, element, "AmtDtls/InstdAmt/Amt") or "0")
    stated_micro = sum(_amount_micro(amount) for amount in stated if amount)
    charges_micro = charges_of(entry.amount_micro, original_micro, stated_micro)
    return replace(
        entry,
        transaction_code=next(iter(codes), entry.transaction_code),
        is_return=is_return,
        charges_micro=charges_micro or entry.charges_micro,
    )


def _with_details(entry: BankEntry, details: Element, own_iban: str, currency: str) -> BankEntry:
    """Add the other side, the text and the ids from one payment's details."""
    entry = _coded(entry, details, currency)
    side, other = ("Dbtr", "Cdtr") if entry.amount_micro > 0 else ("Cdtr", "Dbtr")
    named_iban, other_iban = (compact(text_of(details, f"RltdPties/{one}Acct/Id/IBAN")) for one in (side, other))
    # A returned payment keeps the roles that it had on its way out.
    is_own = named_iban == own_iban if own_iban else bool(other_iban) and details.find("RtrInf") is not None
    if is_own or (entry.is_return and not named_iban and (other_iban or None) != own_iban):
        side = other
    paths = ("RmtInf/Strd/CdtrRefInf/Ref", "RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf", "RtrInf/AddtlInf")
    text = " ".join(part.text or "" for path in paths for part in details.iterfind(path))
    filled = replace(
        entry,
        name=_first(details, *(f"RltdPties/{who}/{tag}" for who in (side, f"Ultmt{side}") for tag in ("Nm", "Pty/Nm"))),
        iban=compact(_first(details, f"RltdPties/{side}Acct/Id/IBAN")),
        text=tidy(text) or _first(details, "AddtlTxInf") or entry.text,
        end_to_end_id=_first(details, "Refs/EndToEndId"),
        batch_id=_first(details, "Refs/PmtInfId", "Refs/MsgId") or entry.batch_id,
        mandate_id=_first(details, "Refs/MndtId"),
        return_reason=_first(details, "RtrInf/Rsn/Cd", "RtrInf/Rsn/Prtry"),
    )
    # Banks that give a code often repeat the payer's text here.
    return completed(filled, remarks="" if entry.transaction_code else entry.text, own_iban=own_iban)


def _entries(booking: Element, own_iban: str) -> list[BankEntry]:
    """Split a booking into the payments that it lists, and one entry for whatever is left."""
    value_day = _day(booking, "ValDt")
    if (day := _day(booking, "BookgDt") or value_day) is None:
        raise ValueError(message("typed_table.no_date", text=quoted("")))
    whole = BankEntry(
        day,
        _signed_micro(booking),
        text=_first(booking, "AddtlNtryInf"),
        batch_id=_first(booking, "NtryDtls/Btch/PmtInfId", "NtryDtls/Btch/MsgId"),
        bank_reference=_first(booking, "AcctSvcrRef"),
        value_day=value_day,
    )
    currency = next(booking.iterfind("Amt")).get("Ccy", "")
    whole, itemised = _coded(whole, booking, currency), booking.findall("NtryDtls/TxDtls")
    counts = (re.fullmatch(r"\d{1,6}", (one.text or "").strip()) for one in booking.iterfind("NtryDtls/Btch/NbOfTxs"))
    count = max(len(itemised), sum(int(one[0]) for one in counts if one))
    if len(itemised) == 1 == count:
        return [_with_details(whole, itemised[0], own_iban, currency)]
    shared = replace(whole, charges_micro=0)
    parts = [
        _with_details(replace(shared, amount_micro=_amount_micro(amount, direction)), details, own_iban, currency)
        for details in itemised
        if (amount := _amount_in(currency, details, *_AMOUNTS))
        and (direction := text_of(details, "CdtDbtInd") or text_of(booking, "CdtDbtInd"))
    ]
    # What the items leave unexplained is an entry too, since the account moved by the whole.
    rest = replace(whole, amount_micro=whole.amount_micro - sum(part.amount_micro for part in parts))
    if len(parts) == 1 == len(itemised) and not rest.amount_micro:
        # Some banks give a batch one item, which holds its ids and its whole amount.
        return [replace(parts[0], batch_size=count)]
    if parts and len(parts) == count:
        rest = replace(rest, is_return=False, charges_micro=max(0, -rest.amount_micro))
    else:
        rest = _with_details(rest, itemised[0], own_iban, currency) if len(itemised) == 1 and not parts else rest
        rest = replace(completed(rest, own_iban=own_iban), batch_size=count - len(parts) if count > 1 else 0)
    return [*parts, rest] if rest.amount_micro else parts


def _balance_micro(statement: Element, *codes: str) -> int | None:
    balances = {text_of(balance, "Tp/CdOrPrtry/Cd"): balance for balance in statement.iterfind("Bal")}
    return next((_signed_micro(balances[code]) for code in codes if code in balances), None)


def _statement(statement: Element, format: StatementFormat) -> BankStatement:
    iban = compact(_first(statement, "Acct/Id/IBAN"))
    entries: list[BankEntry] = []
    for number, booking in enumerate(statement.iterfind("Ntry"), 1):
        if _first(booking, "Sts/Cd", "Sts") in ("BOOK", ""):
            try:
                entries += _entries(booking, iban)
            except ValueError as error:
                raise ValueError(message("bank_file.in_entry", number=number, cause=message_of(error))) from None
    currencies = {amount.get("Ccy", "") for amount in statement.iterfind("Ntry/Amt")} - {""}
    if len(currencies) > 1:
        raise ValueError(message("bank_file.currencies", names=sorted(currencies)))
    currency = tidy(min(currencies, default=text_of(statement, "Acct/Ccy")))
    balances_micro = _balance_micro(statement, "OPBD", "PRCD"), _balance_micro(statement, "CLBD")
    read = BankStatement(format, tuple(entries), iban, currency, *balances_micro)
    if gap := balance_gap(read):
        raise ValueError(gap)
    return read


def read_camt(text: str, name: str) -> list[BankStatement]:
    """Return the file's statements, without the entries that are not booked yet."""
    root, statements = parse_xml(text, source_named(name)), []
    for path, format in _FORMATS.items():
        for statement in root.iterfind(f".//{path}"):
            try:
                statements.append(_statement(statement, format))
            except ValueError as error:
                number = quoted(text_of(statement, "Id"))
                raise refusal(name, message("bank_file.in_statement", number=number, cause=message_of(error))) from None
    if not statements:
        raise refusal(name, message("bank_file.no_camt"))
    return statements
