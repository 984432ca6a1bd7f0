"""Small bank files and entries. Amounts are in cents, and days are of July 2025."""

from datetime import date

from peerwatt_platform.bank.entries import BankEntry
from tests.treasury.statements import IBANS

CENT = 10_000


def july(day):
    return date(2025, 7, day)


def line(day, cents, **facts):
    return BankEntry(july(day), cents * CENT, **facts)


D1, D2, D3, A, B = "01.07.2025", "02.07.2025", "03.07.2025", *IBANS[:2]
