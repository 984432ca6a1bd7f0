"""ISO 20022 camt.053 statements, from version 2 on."""

import re
from dataclasses import replace
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from peerwatt.community.identifiers import compact
from peerwatt.series.markup import parse_xml, text_of
from peerwatt.series.source import Source, quoted
from peerwatt.settlement.integers import MICRO
from peerwatt_platform.bank.entries import BankEntry, BankStatement, tidy
from peerwatt_platform.spreadsheet import decimal

_SIGNS = {"CRDT": 1, "DBIT": -1}


def _first(element: Element, *paths: str) -> str:
    return next((text for path in paths if (text := tidy(text_of(element, path))) not in ("", "NOTPROVIDED")), "")


def _amount_micro(text: str, direction: str) -> int:
    if not re.fullmatch(r"\+?([0-9]{1,9}(\.[0-9]{0,5})?|\.[0-9]{1,5})", text):
        raise ValueError(f"{quoted(text)} is not an amount")
    if direction not in _SIGNS:
        raise ValueError(f"<CdtDbtInd> is {quoted(direction)}, and must be CRDT or DBIT")
    return _SIGNS[direction] * int(Decimal(text) * MICRO)


def _signed_micro(element: Element) -> int:
    return _amount_micro(text_of(element, "Amt"), text_of(element, "CdtDbtInd"))


def _with_details(entry: BankEntry, details: Element, own_iban: str) -> BankEntry:
    side, other = ("Dbtr", "Cdtr") if entry.amount_micro > 0 else ("Cdtr", "Dbtr")
    named_iban = compact(text_of(details, f"RltdPties/{side}Acct/Id/IBAN"))
    # A returned payment keeps the roles that it had on its way out.
    if (named_iban and named_iban == own_iban) or (not named_iban and details.find("RtrInf") is not None):
        side = other
    paths = ("RmtInf/Strd/CdtrRefInf/Ref", "RmtInf/Ustrd", "RmtInf/Strd/AddtlRmtInf", "RtrInf/AddtlInf")
    text = " ".join(part.text or "" for path in paths for part in details.iterfind(path))
    return replace(
        entry,
        name=_first(details, f"RltdPties/{side}/Nm", f"RltdPties/{side}/Pty/Nm"),
        iban=compact(_first(details, f"RltdPties/{side}Acct/Id/IBAN")),
        text=tidy(text) or _first(details, "AddtlTxInf") or entry.text,
        end_to_end_id=_first(details, "Refs/EndToEndId"),
        batch_id=_first(details, "Refs/PmtInfId", "Refs/MsgId") or entry.batch_id,
    )


def _entries(booking: Element, own_iban: str) -> list[BankEntry]:
    stamp = _first(booking, "BookgDt/Dt", "BookgDt/DtTm", "ValDt/Dt", "ValDt/DtTm")
    try:
        day = date.fromisoformat(stamp[:10])
    except ValueError:
        raise ValueError(f"its booking date {quoted(stamp)} is not a date") from None
    whole = BankEntry(
        day,
        _signed_micro(booking),
        text=_first(booking, "AddtlNtryInf"),
        batch_id=_first(booking, "NtryDtls/Btch/PmtInfId", "NtryDtls/Btch/MsgId"),
        bank_reference=_first(booking, "AcctSvcrRef"),
    )
    itemised = booking.findall("NtryDtls/TxDtls")
    if len(itemised) == 1:
        return [_with_details(whole, itemised[0], own_iban)]
    parts = [
        _with_details(replace(whole, amount_micro=_amount_micro(amount, direction)), details, own_iban)
        for details in itemised
        if (amount := _first(details, "Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/InstdAmt/Amt"))
        and (direction := text_of(details, "CdtDbtInd") or text_of(booking, "CdtDbtInd"))
    ]
    # What the items leave unexplained, such as the bank's fee, is an entry too: the account moved by the whole.
    rest_micro = whole.amount_micro - sum(part.amount_micro for part in parts)
    return [*parts, replace(whole, amount_micro=rest_micro)] if rest_micro else parts


def _balance_micro(statement: Element, *codes: str) -> int | None:
    balances = {text_of(balance, "Tp/CdOrPrtry/Cd"): balance for balance in statement.iterfind("Bal")}
    return next((_signed_micro(balances[code]) for code in codes if code in balances), None)


def _statement(statement: Element, source: Source) -> BankStatement:
    place, iban = f"statement {quoted(text_of(statement, 'Id'))}", compact(_first(statement, "Acct/Id/IBAN"))
    entries: list[BankEntry] = []
    for number, booking in enumerate(statement.iterfind("Ntry"), 1):
        if _first(booking, "Sts/Cd", "Sts") in ("BOOK", ""):
            try:
                entries += _entries(booking, iban)
            except ValueError as error:
                raise source.error(f"{place}, entry {number}: {error}") from None
    try:
        opening_micro, closing_micro = _balance_micro(statement, "OPBD", "PRCD"), _balance_micro(statement, "CLBD")
    except ValueError as error:
        raise source.error(f"{place}, a balance: {error}") from None
    moved_micro = sum(entry.amount_micro for entry in entries)
    if opening_micro is not None and closing_micro is not None and opening_micro + moved_micro != closing_micro:
        raise source.error(
            f"{place}: its entries sum to {decimal(moved_micro, 6)}, but its balance goes from "
            f"{decimal(opening_micro, 6)} to {decimal(closing_micro, 6)}; download it again"
        )
    currencies = {amount.get("Ccy", "") for amount in statement.iterfind("Ntry/Amt")} - {""}
    if len(currencies) > 1:
        raise source.error(f"{place}: mixes the currencies {', '.join(sorted(currencies))}")
    currency = tidy(min(currencies, default=text_of(statement, "Acct/Ccy")))
    return BankStatement("camt.053", tuple(entries), iban, currency, opening_micro, closing_micro)


def read_camt(text: str, source: Source) -> list[BankStatement]:
    root = parse_xml(text, source)
    statements = [_statement(statement, source) for statement in root.iterfind(".//BkToCstmrStmt/Stmt")]
    if not statements:
        raise source.error("is XML, but holds no camt.053 statement; download the account statement from the bank")
    return statements
