"""Find what banks write into an entry's text for lack of a field: the payer, SEPA ids, and why a payment came back."""

import re
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

from stdnum import iban as ibans

from peerwatt.series.source import fold
from peerwatt.settlement.integers import MICRO
from peerwatt_platform.bank.entries import BankEntry

# The labels of German and Dutch banks, in MT940 and in tables. A value runs to the next label.
_LABELS = {
    "end_to_end_id": r"EREF[+:]|/EREF/|End-to-End-Ref\.?:",
    "batch_id": r"KREF[+:]|/PREF/",
    "mandate_id": r"MREF[+:]|/MARF/|Mandat(?:sreferenz|sref\.?|snummer|e)?:|Machtiging(?: ID)?:",
    "name": r"/NAME/|(?i:Naam|Auftraggeber|Empfänger|Zahlungsempfänger):",
    "charges": r"COAM\+",
    "original": r"OAMT\+",
    "other": r"(?:SVWZ|CRED|DEBT|ABWA|ABWE|PURP|IBAN|BIC|SQTP|DDAT|MDAT)[+:]|IBAN \w+:|Kto/IBAN:|Ref\. "
    r"|/(?:REMI|IBAN|BIC|CSID|ADDR|ID|ORDP|BENM|CNTP|RTRN|PURP|ISDT|ULT[BCD]|TRCD)/"
    r"|(?i:Buchungstext|Verwendungszweck|Zahlungsreferenz|Mitteilungen|Omschrijving|Kenmerk|Incassant|Grund):"
    r"|Gläubiger-ID:",
}
_LABEL = re.compile("|".join(f"(?P<{key}>{pattern})" for key, pattern in _LABELS.items()))
_RETURN = re.compile(
    r"\b(rue?ck(lastschr|belast|gabe|leitung|weisung|buchung)|retour(e\b|lastschr|boeking| sepa)|lastschrift.?rue?ck"
    r"|stornering|storno|terugboeking|impaye|rejet\b|unpaid\b|returned\b|(debit|sepa|dd) return|rtrn\b)"
)
_REASON = re.compile(r"\b(A[CGM]0\d|AC13|BE0\d|MD0\d|MS0[23]|RC01|RR0[1-4]|SL01|FF01|TM01|CNOR|DNOR)\b")
_REASON_WORDS = {
    "AC01": "(iban|kontonummer) (fehlerhaft|falsch|ungue?ltig)",
    "AC04": "konto (aufgeloe?st|erloschen|geschlossen)|account closed|closed account|compte (clot|sold)|opgeheven",
    "AC06": "konto gesperrt|account blocked|compte bloque",
    "AM04": "deckung|insufficient funds|provision insuffisante|onvoldoende saldo",
    "MD01": "kein (gue?ltiges )?mandat|no (valid )?mandate|geen machtiging",
    "MD06": "widerspruch",
}
_IBAN = re.compile(r"(?<![A-Z0-9])[A-Z]{2}\d\d(?= ?[A-Z0-9]{4})")
_IBAN_LENGTHS = range(15, 32)


def is_iban(number: str) -> bool:
    """Return whether the text is an IBAN, with or without spaces."""
    return bool(_IBAN.match(number)) and ibans.is_valid(number, check_country=False)


@lru_cache(maxsize=16_384)
def ibans_in(text: str) -> tuple[str, ...]:
    """Return the IBANs in a text. Their length and check digits tell where they end."""
    found = []
    for start in _IBAN.finditer(text):
        letters = text[start.start() : start.start() + 45].replace(" ", "")
        found += [letters[:length] for length in _IBAN_LENGTHS if _adds_up(letters[:length])][:1]
    return tuple(dict.fromkeys(found))


def _adds_up(number: str) -> bool:
    """Say whether a text is an IBAN."""
    # The check digits come first, since they are much quicker to test than the country's form.
    if not (number.isascii() and number.isalnum()):
        return False
    return int("".join(str(int(sign, 36)) for sign in number[4:] + number[:4])) % 97 == 1 and is_iban(number)


def _labelled(text: str) -> dict[str, str]:
    labels, values = list(_LABEL.finditer(text)), dict[str, str]()
    for label, end in zip(labels, [*(one.start() for one in labels[1:]), len(text)], strict=False):
        if (value := text[label.end() : end].strip(" /")) not in ("", "NOTPROVIDED", "NONREF"):
            values.setdefault(label.lastgroup or "", value)
    return values


def _money_micro(text: str) -> int:
    found = re.match(r"\d{1,9}[.,]\d\d", text)
    return int(Decimal(found[0].replace(",", ".")) * MICRO) if found else 0


def charges_of(amount_micro: int, original_micro: int, stated_micro: int) -> int:
    """Return the charges within an amount. The original amount, where it is known, counts before a stated fee."""
    if original_micro:
        return max(0, -amount_micro - original_micro if amount_micro < 0 else original_micro - amount_micro)
    return stated_micro if stated_micro < abs(amount_micro) else 0


def completed(entry: BankEntry, *, remarks: str = "", own_iban: str = "") -> BankEntry:
    """Fill an entry's empty fields from its text, and from `remarks`: the bank's own words on the kind of entry."""
    labelled = _labelled(entry.text)
    first_word = {key: value.split()[0].rstrip("/") for key, value in labelled.items()}
    # Whoever sends money writes its text, and can write anything.
    trusted = f"{remarks} {entry.text}" if entry.amount_micro < 0 or entry.is_return else remarks
    folded, reason = fold(trusted), entry.return_reason
    is_return = entry.is_return or bool(reason or _RETURN.search(folded))
    if is_return and not reason:
        worded = (code for code, pattern in _REASON_WORDS.items() if re.search(pattern, folded))
        reason = next(iter(_REASON.findall(trusted)), "") or next(worded, "")
    others = [] if entry.iban else [iban for iban in ibans_in(entry.text) if iban != own_iban]
    original_micro, stated_micro = (_money_micro(labelled.get(key, "")) for key in ("original", "charges"))
    return replace(
        entry,
        name=entry.name or labelled.get("name", ""),
        iban=others[0] if len(others) == 1 else entry.iban,
        end_to_end_id=entry.end_to_end_id or first_word.get("end_to_end_id", ""),
        batch_id=entry.batch_id or first_word.get("batch_id", ""),
        mandate_id=entry.mandate_id or first_word.get("mandate_id", ""),
        is_return=is_return,
        return_reason=reason,
        charges_micro=entry.charges_micro or is_return * charges_of(entry.amount_micro, original_micro, stated_micro),
    )
