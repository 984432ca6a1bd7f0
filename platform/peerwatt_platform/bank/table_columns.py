"""Decide what each column of a bank's table holds: by the user's answers, by its heading, or else by its cells."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, permutations
from typing import Literal, get_args

from peerwatt.series.source import fold, words
from peerwatt.series.tables.numbers import decimal_marks, is_number
from peerwatt_platform.bank.entry_text import is_iban
from peerwatt_platform.bank.table_headings import ANY_ACCOUNT, HEADINGS
from peerwatt_platform.typed_tables import MAX_TITLE_ROWS, Rows, find_columns, is_day

# The roles that a user can give. Headings give a few more.
Role = Literal[
    "day", "value_day", "amount", "credit", "debit", "direction", "name", "iban", "text", "currency", "ignore"
]
ROLES: tuple[str, ...] = get_args(Role)
DIRECTIONS = dict.fromkeys(("h", "haben", "c", "cr", "credit", "crdt", "bij", "gutschrift", "eingang", "in", "+"), 1)
DIRECTIONS |= dict.fromkeys(("s", "soll", "d", "dr", "db", "debit", "debet", "dbit", "af", "belastung", "-"), -1)
DIRECTIONS |= dict.fromkeys(("ausgang", "out", "lastschrift"), -1)
CURRENCY = re.compile(r"€|£|(?<![A-Za-z])(?:EUR|CHF|GBP|SEK|NOK|DKK|PLN|CZK|HUF|USD)(?![A-Za-z])")
_SAMPLE_ROWS = 200


def bare_amount(cell: str) -> str:
    """Return an amount without its currency, and without a space after its sign."""
    return re.sub(r"^([-+]) +", r"\1", CURRENCY.sub("", cell).removesuffix("kr").strip())


def _is_money(cell: str) -> bool:
    return bool(re.search(r"\d[.,]\d\d?(e0)?\W?$|^[-+]\d", bare := bare_amount(cell))) and is_number(bare)


@dataclass(frozen=True)
class ColumnUse:
    """What a column is taken for, and why."""

    column: str
    # A role, or "unknown" while the table cannot be read.
    use: str
    reason: str
    example: str


@dataclass
class Layout:
    """A table within a sheet. `roles` gives each role's columns, the best first."""

    headings: Sequence[str]
    # The rows below the headings, and the line of the first.
    rows: Rows
    first_line: int
    roles: dict[str, list[int]] = field(default_factory=dict)
    # Why a column has its role: "setting", "heading" or "content".
    reasons: dict[int, str] = field(default_factory=dict)
    # The columns that could say whether money comes or goes, in words that are not known.
    doubtful: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        dated = [row for row in self.rows[:_SAMPLE_ROWS] if any(map(is_day, row))]
        self.sample = dated or self.rows[:_SAMPLE_ROWS]
        self.width = len(self.headings or self.rows[0])

    @property
    def names(self) -> list[str]:
        """Return what each column is called: its heading if that is its own, or else its number."""
        own = [heading if self.headings.count(heading) == 1 else "" for heading in self.headings] or [""] * self.width
        return [heading[:100] or str(at) for at, heading in enumerate(own, 1)]

    @property
    def key(self) -> str:
        """Return what all exports of this layout share."""
        shape = (self.width, *(self.holds(at, is_day) for at in range(self.width)))
        return hashlib.sha256(ascii(tuple(self.headings) or shape).encode()).hexdigest()

    @property
    def is_complete(self) -> bool:
        """Return whether each row's day and signed amount can be told."""
        has_amount = "amount" in self.roles or {"credit", "debit"} <= self.roles.keys()
        return has_amount and "day" in self.roles and not self.doubtful

    def uses(self) -> list[ColumnUse]:
        """Return what each column that holds something is taken for."""
        roles = {
            at: role for role, places in reversed(self.roles.items()) for at in places[: None if role == "text" else 1]
        }
        unused = "ignore" if self.is_complete else "unknown"
        return [
            ColumnUse(name, roles.get(at, unused), self.reasons[at] if at in roles else "none", cells[0][:60])
            for at, name in enumerate(self.names)
            if (cells := self.cells(at))
        ]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Return the marks that the first rows prove to be decimal."""
        return decimal_marks(bare_amount(cell) for row in self.sample for cell in row)

    def cells(self, at: int) -> list[str]:
        """Return the column's filled cells in the first rows."""
        return [row[at] for row in self.sample if row[at]]

    def holds(self, at: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        """Return whether at least this share of the column's filled cells pass the test."""
        cells = self.cells(at)
        return bool(cells) and sum(bool(test(cell)) for cell in cells) >= share * len(cells)

    def holding(self, test: Callable[[str], object], share: float = 0.5) -> list[int]:
        """Return the columns that have no role yet and whose cells pass the test."""
        return [at for at in range(self.width) if at not in self.reasons and self.holds(at, test, share)]

    def give(self, role: str, places: Sequence[int], reason: str) -> None:
        """Give a role to these columns."""
        for at in places:
            self.roles.setdefault(role, []).append(at)
            self.reasons[at] = reason


def find_layout(sheets: Sequence[Rows]) -> Layout | None:
    """Find the table: under the row that names a date and an amount, or else from the first row that holds both."""
    for rows in sheets:
        for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
            named = find_columns(row, HEADINGS).keys()
            if named & {"day", "value_day"} and ("amount" in named or {"credit", "debit"} <= named):
                return Layout(row, rows[at + 1 :], at + 2)
    for rows in sheets:
        head = rows[: MAX_TITLE_ROWS + _SAMPLE_ROWS]
        days = {at: [is_day(cell) for cell in row] for at, row in enumerate(head)}
        booked = [
            at
            for at, row in enumerate(head)
            if any(days[at]) and any(is_number(bare_amount(c)) for c in row if not is_day(c))
        ]
        if booked:
            # A title may hold a date and a balance, but not where the entries have their dates.
            dated = max(range(len(head[0])), key=lambda column: sum(days[at][column] for at in booked))
            first = next(at for at in booked if days[at][dated])
            above = next((row for row in reversed(rows[:first]) if any(row)), ())
            is_heading = above and above[dated] and sum(map(bool, above)) >= sum(map(bool, rows[first]))
            has_values = any(is_day(cell) or is_number(cell) for cell in above)
            return Layout(above if is_heading and not has_values else (), rows[first:], first + 1)
    return None


def _by_headings(layout: Layout) -> None:
    """Give roles by headings, unless the cells contradict them: "Valuta" is a date in German, a currency in Dutch."""
    answered, given = set(layout.reasons), set(layout.roles)
    is_signed = given & {"amount", "credit", "debit"}
    for role, places in find_columns(layout.headings, HEADINGS).items():
        places = [at for at in places if at not in answered]
        if role in ("value_day", "currency"):
            places = [at for at in places if layout.holds(at, is_day) == (role == "value_day")]
        elif role in ("name", "payer", "payee"):
            places = [at for at in places if not layout.holds(at, is_iban)]
        if role == "text" or not (role in given or (is_signed and role in ("amount", "credit", "debit"))):
            layout.give(role, places, "heading")
    if "day" not in layout.roles:
        layout.give("day", layout.roles.pop("value_day", []), "heading")
    if {"amount", "credit", "debit"} <= layout.roles.keys():
        # Some banks fill "Betrag" only for foreign payments and returns.
        filled = {role: len(layout.cells(layout.roles[role][0])) for role in ("amount", "credit", "debit")}
        if filled["amount"] < min(len(layout.sample), filled["credit"] + filled["debit"]):
            del layout.roles["amount"]


def _moves_balance(layout: Layout, amount: int, balance: int) -> bool:
    """Return whether one column is the running balance of another, in either order of rows, before or after."""
    try:
        cents = [[_cents(row[at]) for at in (amount, balance)] for row in layout.sample]
    except ValueError:
        return False
    steps = [(abs(after[1] - before[1]), abs(before[0]), abs(after[0])) for before, after in pairwise(cents)]
    return any(step[0] for step in steps) and any(all(step[0] == step[side] for step in steps) for side in (1, 2))


def _cents(cell: str) -> int:
    whole, part = re.subn(r"[.,](\d\d?)(?:e0)?$", lambda found: found[1].ljust(2, "0"), bare_amount(cell))
    return int(re.sub(r"[^\d-]", "", whole)) * (1 if part else 100)


def _amount_by_content(layout: Layout) -> None:
    """Take the column that a balance follows, the only one of money if there are no headings, or a signed pair."""
    money = [
        at for at in layout.holding(lambda cell: is_number(bare_amount(cell))) if any(map(_is_money, layout.cells(at)))
    ]
    balances = (money + layout.roles.get("balance", []))[:8]
    moving = {one for one, other in permutations(balances, 2) if one in money and _moves_balance(layout, one, other)}
    if len(moving) == 1 or (len(money) == 1 and not layout.headings):
        layout.give("amount", list(moving or money), "content")
    for credit, debit in permutations(money, 2) if len(money) == 2 and not moving else ():
        # Each row fills one of the two, and only those of one have a minus.
        rows = [[bare_amount(row[at]) for at in (credit, debit)] for row in layout.sample]
        if all((out[0] == "-" and not paid) if out else not paid.startswith("-") for paid, out in rows):
            layout.give("credit", [credit], "content")
            layout.give("debit", [debit], "content")


def _other_account(layout: Layout) -> list[int]:
    """Return the column of the other side's IBAN. The community's own account is the same in every row."""
    names = [at for role in ("name", "payer", "payee") for at in layout.roles.get(role, ())]
    vague = find_columns(layout.headings, {"any": (ANY_ACCOUNT,)}).get("any", [])
    columns = layout.holding(is_iban, share=0.2)
    varying = [at for at in columns if len({row[at] for row in layout.sample}) > 1]
    if varying or not columns or any(len(set(layout.cells(at))) > 1 for at in names):
        return varying[:1]
    # With one payer alone, only its place tells: banks put the own account first.
    is_own = len(columns) == 1 and "own_account" not in layout.roles and columns[0] < min(names, default=layout.width)
    return [] if is_own and (columns[0] == 0 or columns[0] not in vague) else columns[-1:]


def _by_content(layout: Layout) -> None:
    """Give the roles that are still open by what the cells hold."""
    roles = layout.roles
    if "day" not in roles and (len(days := layout.holding(is_day)) == 1 or not layout.headings):
        layout.give("day", days[:1], "content")
        layout.give("value_day", days[1:2], "content")
    if not roles.keys() & {"amount", "credit", "debit"}:
        _amount_by_content(layout)
    if "currency" not in roles and not layout.headings:
        layout.give("currency", layout.holding(CURRENCY.fullmatch, share=1)[:1], "content")
    if "amount" in roles and "direction" not in roles:
        amounts = layout.cells(roles["amount"][0])
        if not any(re.search("[-+−(]", amount) for amount in amounts):
            free = [at for at in range(layout.width) if at not in layout.reasons or at in roles.get("kind", ())]
            marks = {at: {fold(row[at]) for row in layout.sample} for at in free}
            # Under "Type", "Lastschrift" alone may as well be the community's own collection.
            known = [at for at in free if amounts and marks[at] <= DIRECTIONS.keys() and marks[at] != {"lastschrift"}]
            layout.give("direction", known[:1], "content")
            unknown = (at for at in free if at not in layout.reasons)
            layout.doubtful = [at for at in unknown if not known and _may_be_directions(marks[at])]
    if not roles.keys() & {"iban", "payer_iban", "payee_iban"}:
        layout.give("iban", _other_account(layout), "content")
    if "text" not in roles:
        texts = layout.holding(lambda cell: re.search(r"[^\W\d]", words(cell)) and not is_iban(cell.strip("'")))
        is_value = (is_day, _is_money, CURRENCY.fullmatch)
        texts = [at for at in texts if at not in layout.doubtful and not any(layout.holds(at, one) for one in is_value)]
        layout.give("text", texts, "content")


def _may_be_directions(cells: set[str]) -> bool:
    """Return whether a column holds just two short words, or a known word for each direction among others."""
    signs = {DIRECTIONS.get(words(cell).strip()) for cell in cells if cell != "lastschrift"}
    return signs >= {1, -1} or (len(cells) == 2 and all(cell.isalpha() and len(cell) <= 10 for cell in cells))


def assign_roles(layout: Layout, answers: Mapping[str, str]) -> None:
    """Give the layout's columns their roles. `answers` holds the user's, by column name."""
    for at, name in enumerate(layout.names):
        if name in answers:
            layout.give(answers[name], [at], "setting")
    _by_headings(layout)
    _by_content(layout)
