"""What the handout says to all, and what a member's page says to one.

The handout never reads a member's own figures, and holds nothing that gives them by subtraction:

- Totals are left out where two members make up nearly all of the use, since each could take off its own.
  So are the payback and the price range, from which those totals follow.
- Energy is not split into own and shared. The difference would be what the roof's owner uses.
- Use is not given by month. Standard profiles are public, so twelve sums would give away the only bakery's.
- Totals are rounded, and so are the ends of the price range, each of which is one member's limit.
"""

import math
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, chain

from peerwatt.messages import Message
from peerwatt.studies.planning.result import Appraisal, OwnerAppraisal, PlanningResult, Size
from peerwatt_platform.documents.handout_parts import Part, bullets, column_chart, heading, paragraph, table, tiles
from peerwatt_platform.documents.stored_messages import worded
from peerwatt_platform.labels import Translator
from peerwatt_platform.report.kit.axes import Series

# Beside the two largest users, the others must use this share of what the largest does.
_LEAST_COVER = 0.5
_MONEY_DIGITS, _ENERGY_DIGITS = 3, 2
_SOMEONE_LOSES = "investment.price_outside"
_IN_THE_VERDICT = ("investment.nothing_pays", _SOMEONE_LOSES)
_NBSP = "\N{NO-BREAK SPACE}"


def totals_are_safe(result: PlanningResult) -> bool:
    """Return whether enough members stand behind the totals that none can be told from them."""
    uses_kwh = sorted((member.use_kwh for member in result.members.values()), reverse=True)
    return sum(uses_kwh[2:]) >= _LEAST_COVER * uses_kwh[0]


def _key(remark: str) -> str:
    return str(remark.data.get("key", "")) if isinstance(remark, Message) else ""


def _is_for_all(remark: str) -> bool:
    """Return whether a remark is about the method. Those on meter files name a member, or its file."""
    is_general = _key(remark).startswith(("investment.", "modelled."))
    return is_general and isinstance(remark, Message) and "member" not in remark.data["values"]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


class Wording:
    """A planning result in one language."""

    def __init__(self, result: PlanningResult, language: str) -> None:
        self.result, self.t = result, Translator(language)
        # Where nothing is bought and nothing is generated, every figure is zero.
        self._has_figures = bool(result.best.battery_kwh or result.year.solar_kwh)

    def name_of(self, member_id: str) -> str:
        """Return a member's name. The owner that a list of yearly figures is given has none of its own."""
        name = self.result.members[member_id].name
        return self.t("handout.roof") if name == member_id == "roof" else name

    def _money(self, amount: float) -> str:
        return f"{self.t.number(amount)}{_NBSP}{self.result.currency}"

    def _kwh(self, energy_kwh: float) -> str:
        return f"{self.t.number(energy_kwh)}{_NBSP}kWh"

    def _total(self, amount: float) -> str:
        return self._money(_rounded(amount, _MONEY_DIGITS))

    def _price(self, per_kwh: float) -> str:
        return f"{self.t.number(per_kwh, 4, least=2)}{_NBSP}{self.result.currency}"

    def _size(self, value: float, unit: str) -> str:
        return f"{self.t.number(value, 1, least=0)}{_NBSP}{unit}"

    def _kwp(self, kwp: float) -> str:
        return self._size(kwp, self.t("planner.kwp_unit"))

    def _percent(self, share: float, decimals: int = 0) -> str:
        return f"{self.t.number(100 * share, decimals, least=0)}{_NBSP}%"

    def _payback(self, appraisal: Appraisal) -> tuple[str, str, str]:
        t, years = self.t, appraisal.simple_payback_years
        if years is None or years > self.result.years:
            return t("handout.payback"), "–", t("handout.no_payback", years=self.result.years)
        return t("handout.payback"), t.number(years, 1), t("handout.payback_unit")

    def _worth(self, amount: str) -> tuple[str, str, str]:
        return self.t("handout.npv"), amount, self.t("handout.npv_span", years=self.result.years)

    def _npv_meaning(self) -> str:
        return self.t("handout.npv_meaning", rate=self._percent(self.result.discount_rate, 2))

    def _balance_chart(self, balances: Sequence[float]) -> Part:
        t, every = self.t, 5 if len(balances) > 16 else 1
        labels = ["" if year % every else str(year) for year in range(len(balances))]
        balance = Series(t("handout.balance"), balances, "blue")
        return column_chart(t, t("handout.balance_by_year"), self.result.currency, labels, balance)

    def _answer(self, with_totals: bool) -> list[Part]:
        t, best, together = self.t, self.result.best, self.result.together
        if not (best.kwp or best.battery_kwh):
            gain = t("handout.together", saving=self._total(best.yearly_saving)) if with_totals else ""
            return [paragraph(t("handout.nothing_new"), *[t("handout.what_is_there"), gain] * self._has_figures)]
        battery = t("handout.with_battery", size=self._size(best.battery_kwh, "kWh"))
        figures = [
            (t("handout.roof"), self._kwp(best.kwp), battery if best.battery_kwh else t("handout.no_battery")),
            (t("handout.outlay"), self._money(together.outlay), t("handout.once")),
        ]
        verdict = t("handout.pays" if together.npv > 0 else "handout.does_not_pay")
        if together.npv > 0 and _SOMEONE_LOSES in map(_key, self.result.remarks):
            verdict += f" {t('handout.someone_loses')}"
        if not with_totals:
            return [paragraph(verdict), tiles(*figures), paragraph(t("handout.few_members"))]
        return [
            paragraph(verdict),
            tiles(*figures, self._payback(together), self._worth(self._total(together.npv))),
            paragraph(t("handout.together", saving=self._total(best.yearly_saving)), self._npv_meaning()),
            self._balance_chart([_rounded(one, _MONEY_DIGITS) for one in accumulate(together.cash_flows)]),
        ]

    def _energy(self, with_totals: bool) -> list[Part]:
        t, year, months = self.t, self.result.year, self.result.months
        if not year.solar_kwh:
            return []
        said = [t("handout.solar", energy=self._kwh(_rounded(year.solar_kwh, _ENERGY_DIGITS)))]
        stacked = [Series(t("handout.energy"), [_rounded(one.solar_kwh, _ENERGY_DIGITS) for one in months], "orange")]
        if with_totals and year.use_kwh:
            stays, covers = 1 - year.export_kwh / year.solar_kwh, max(0, 1 - year.import_kwh / year.use_kwh)
            said.append(t("handout.stays", stays=self._percent(stays), covers=self._percent(covers)))
            used_kwh = [_rounded(max(0, one.solar_kwh - one.export_kwh), _ENERGY_DIGITS) for one in months]
            fed_kwh = [_rounded(one.export_kwh, _ENERGY_DIGITS) for one in months]
            stacked = [Series(t("handout.used_here"), used_kwh, "green"), Series(t("handout.fed"), fed_kwh, "orange")]
        labels = [t.month(date(2000, number, 1), "LLL") for number in range(1, len(months) + 1)]
        chart = column_chart(t, t("handout.solar_by_month"), "kWh", labels, *stacked)
        return [heading(t("handout.energy")), paragraph(*said), chart]

    def _price_range(self) -> str:
        t, prices = self.t, self.result.price_range
        if prices is None:
            return t("handout.range.none")
        # Inwards, so that what is printed is true. No one agrees on a price below zero.
        low = math.ceil(round(100 * max(prices.lowest or 0, 0), 6)) / 100
        if prices.highest is None:
            return t("handout.range.from", low=self._price(low))
        high = math.floor(round(100 * prices.highest, 6)) / 100
        if low > high:
            return t("handout.range.narrow", low=self._price(high), high=self._price(low))
        return t("handout.range.between", low=self._price(low), high=self._price(high))

    def _neighbours_price(self, with_totals: bool) -> list[Part]:
        t, price = self.t, self.result.price
        if price is None:
            return []
        assumed = t("handout.price_assumed", price=self._price(price))
        if (buy_price := self.result.buy_price) is not None:
            assumed = t("handout.prices_assumed", price=self._price(price), buy_price=self._price(buy_price))
        return [heading(t("handout.price")), paragraph(assumed, self._price_range() if with_totals else "")]

    def _sizes(self) -> list[Part]:
        t, result = self.t, self.result
        sizes = {(size.kwp, size.battery_kwh): size for size in result.sizes}
        if len(sizes) < 2:
            return []

        def cell(size: Size | None) -> str:
            if size is None:
                return "–"
            mark = "★ " if size == result.best else "≈ " if size.estimated else ""
            return mark.replace(" ", _NBSP) + t.number(_rounded(size.npv, _MONEY_DIGITS))

        roofs_kwp, batteries_kwh = (sorted(set(axis)) for axis in zip(*sizes, strict=True))
        headings = [self._size(one, "kWh") if one else t("handout.no_battery") for one in batteries_kwh]
        rows = [[self._kwp(kwp), *(cell(sizes.get((kwp, one))) for one in batteries_kwh)] for kwp in roofs_kwp]
        estimates = t("handout.estimated") if any(size.estimated for size in result.sizes) else ""
        return [
            heading(t("handout.sizes")),
            paragraph(t("handout.sizes_intro", currency=result.currency), estimates),
            table([t("handout.roof"), *headings], rows),
        ]

    def _sensitivities(self) -> list[Part]:
        t, result = self.t, self.result
        rows = [[t("handout.as_assumed"), self._total(result.best.yearly_saving), self._total(result.together.npv)]]
        for one in result.sensitivities:
            change = "" if one.change is None else "+" * (one.change > 0) + self._percent(one.change)
            cause = t(f"handout.cause.{one.cause}", change=change)
            rows.append([cause, self._total(one.yearly_saving), self._total(one.npv)])
        headings = [t("handout.case"), t("handout.yearly_saving"), t("handout.npv")]
        return [heading(t("handout.sensitivity")), table(headings, rows)]

    def _remarks(self, *, for_all: bool) -> list[str]:
        chosen = [
            one for one in self.result.remarks if _is_for_all(one) == for_all and _key(one) not in _IN_THE_VERDICT
        ]
        return [worded(self.t, one.data) if isinstance(one, Message) else one for one in chosen]

    def _basis(self) -> list[Part]:
        t, result, remarks = self.t, self.result, self._remarks(for_all=True)
        if result.yearly_cost:
            remarks.insert(0, t("handout.upkeep", cost=self._money(result.yearly_cost)))
        if result.import_price is not None and result.export_price is not None:
            drawn, fed = self._price(result.import_price), self._price(result.export_price)
            remarks.insert(0, t("handout.grid_prices", drawn=drawn, fed=fed))
        return [heading(t("handout.basis")), bullets([*remarks, t("handout.estimate"), t("handout.own_pages")])]

    def for_all(self) -> list[Part]:
        """Return the handout's parts."""
        safe = totals_are_safe(self.result)
        comparisons = [*self._sizes(), *self._sensitivities() * self._has_figures] if safe else []
        return [*self._answer(safe), *self._energy(safe), *self._neighbours_price(safe), *comparisons, *self._basis()]

    def _investment(self, title: str, owner: OwnerAppraisal) -> list[Part]:
        t, limit = self.t, owner.break_even_price
        outlay = t("handout.outlay"), self._money(owner.outlay), t("handout.once")
        break_even = t("handout.break_even", price=self._price(limit)) if limit is not None and limit > 0 else ""
        return [
            heading(title),
            tiles(outlay, self._payback(owner), self._worth(self._money(owner.npv))),
            paragraph(self._npv_meaning(), break_even),
            self._balance_chart([round(one) for one in accumulate(owner.cash_flows)]),
        ]

    def for_member(self, member_id: str) -> list[Part]:
        """Return the parts of one member's page."""
        t, result = self.t, self.result
        member, owner = result.members[member_id], result.owners.get(member_id)
        parts = [paragraph(t("handout.private"))]
        if member.use_kwh or not member.sold_kwh:
            # From the rounded amounts, so that the three add up.
            before, saving = round(member.cost_before), round(member.saving)
            costs = (t("handout.cost_before"), before), (t("handout.cost_after"), before - saving)
            figures = (*costs, (t("handout.saving") if saving >= 0 else t("handout.extra_cost"), abs(saving)))
            parts.append(tiles(*((label, self._money(amount), t("handout.a_year")) for label, amount in figures)))
        else:
            parts.append(tiles((t("handout.income"), self._money(member.saving), t("handout.a_year"))))
        energy = {"use": member.use_kwh, "bought": member.bought_kwh, "sold": member.sold_kwh}
        if rows := [[t(f"handout.member.{name}"), self._kwh(kwh)] for name, kwh in energy.items() if round(kwh)]:
            parts.append(table([t("handout.energy"), t("handout.a_year")], rows))
        assumed = "" if result.price is None else t("handout.price_assumed", price=self._price(result.price))
        parts.append(paragraph(assumed, t("handout.before_equipment") if owner else t("handout.no_outlay")))
        investment = self._investment(t("handout.your_investment"), owner) if owner else []
        return [*parts, *investment, paragraph(t("handout.estimate"))]

    def for_planner(self) -> list[Part]:
        """Return every member's figures side by side. They are for whoever entered them, and in no PDF."""
        t, result = self.t, self.result
        owners = (self._investment(self.name_of(member_id), owner) for member_id, owner in result.owners.items())
        users = [
            [self.name_of(member_id), self._kwh(member.use_kwh), self._money(member.saving)]
            for member_id, member in result.members.items()
            if member.use_kwh or member_id not in result.owners
        ]
        return [
            bullets(self._remarks(for_all=False)),
            *chain.from_iterable(owners),
            heading(t("nav.members")),
            table([t("ui.member"), t("handout.yearly_use"), t("handout.yearly_saving")], users),
        ]
