"""The auditor's report for a members' meeting: one page that names no member."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from markupsafe import Markup

from peerwatt.billing.audit import TRADES
from peerwatt.billing.stated import kind_name
from peerwatt.community.spec import COMMUNITY, DNO, SHARED_STORAGE, TAX
from peerwatt.messages.keyed_text import json_of
from peerwatt_platform.audit.records import BatchRecord, Finding, Records
from peerwatt_platform.documents.stored_messages import worded
from peerwatt_platform.documents.wording import period_name
from peerwatt_platform.labels import Translator
from peerwatt_platform.ledger.model import BANK, CARRY
from peerwatt_platform.report import kit

_ACCOUNTS = (COMMUNITY, TAX, DNO, SHARED_STORAGE)


def headline(t: Translator, records: Records) -> str:
    """Say in one sentence what the audit has found."""
    if findings := records.open_findings():
        return t("audit_report.wrong", count=len(findings))
    if count := records.unchecked():
        return t("audit_report.unfinished", count=count)
    if past := records.past_findings():
        return t("audit_report.mended", count=len(past))
    return t("audit_report.right")


def audit_report(records: Records, language: str) -> str:
    """Return the report as HTML that needs no other file. The copy must have been through a round."""
    report, t = _Report(records, Translator(language)), Translator(language)
    assert records.chain
    sections = [
        kit.section(t("audit_report.findings"), report.findings(records.open_findings())),
        kit.section(t("audit_report.past_findings"), report.findings(records.past_findings())),
        kit.section(t("audit_report.checked"), report.scope()),
        kit.section(t("audit_report.trading"), report.trading()),
        kit.section(t("audit_report.bills"), report.bills()),
        kit.section(t("audit_report.accounts"), report.accounts(), kit.note(t("audit_report.accounts_note"))),
        kit.section(
            t("audit_report.limits"),
            kit.bullets(t(f"audit_report.limit.{name}") for name in ("agreed", "readings", "bank", "sent", "before")),
        ),
    ]
    subtitle = t("audit_report.as_of", community=records.chain.community, time=report.time(records.seen_s))
    parts = {"subtitle": subtitle, "headline": headline(t, records), "footer": report.signature()}
    return kit.page(t("audit_report.title"), sections, language=language, **parts)


class _Report:
    """Renders the report's sections as HTML."""

    def __init__(self, records: Records, t: Translator) -> None:
        self._records, self._t, self._batches = records, t, records.counting()
        # A correction that is pending takes the place of the day that it corrects.
        self._periods = {batch.start_s: batch for _, batch in sorted(self._batches.items()) if batch.start_s}

    def time(self, time_s: int) -> str:
        return worded(self._t, json_of(self._records.local(time_s)))

    def _amount(self, amount_micro: int) -> str:
        return self._t.amount(amount_micro, self._records.decimals)

    def _kind(self, kind: str) -> str:
        name = worded(self._t, json_of(kind_name(kind)))
        return name[:1].upper() + name[1:]

    def findings(self, findings: Iterable[Finding]) -> str:
        t = self._t
        items = [
            f"{worded(t, one.said)} {t('audit_report.found', time=self.time(one.found_s), file=one.evidence)}"
            for one in findings
        ]
        return kit.bullets(items) if items else ""

    def scope(self) -> str:
        """List how many blocks, days and bills were checked."""
        t, records, periods = self._t, self._records, self._periods.values()
        assert records.chain
        stopped = sum(batch.challenged for batch in records.batches.values())
        said = [
            t(
                "audit_report.blocks" if records.chain.embedded else "audit_report.node",
                count=records.chain.head.number,
            ),
            t(
                "audit_report.days",
                count=sum(bool(batch.pages) for batch in periods),
                pages=t.number(sum(batch.pages for batch in periods)),
            ),
            t("audit_report.billed", count=sum(bill.verdict in ("right", "wrong") for bill in records.bills.values())),
            t("audit_report.stopped", count=stopped) if stopped else "",
        ]
        return kit.bullets(filter(None, said))

    def trading(self) -> str:
        """Tabulate each month's rules, energy and prices."""
        t, months = self._t, defaultdict[date, list[BatchRecord]](list)
        for start_s, batch in sorted(self._periods.items()):
            months[self._records.local(start_s).date().replace(day=1)].append(batch)
        rows = []
        for month, days in months.items():
            prices_micro = [price for day in days for price in day.price_range_micro or ()] or [0]
            rules = dict.fromkeys(t(f"allocation.name.{day.allocation}") for day in days if day.allocation)
            prices = dict.fromkeys(t.amount(price, 3) for price in (min(prices_micro), max(prices_micro)))
            rows.append(
                [
                    *(t.month(month), "; ".join(rules), t.number(len(days)), t.number(sum(day.late for day in days))),
                    t.number(sum(day.bought_wh for day in days) / 1000, 1),
                    " – ".join(prices),
                ]
            )
        names = ("month", "rule", "days", "late", "energy", "price")
        header = [t(f"audit_report.column.{name}", currency=self._records.currency) for name in names]
        return kit.table(header, rows, text_columns=2) + kit.note(t("audit_report.trading_note")) if rows else ""

    def bills(self) -> str:
        t, rows = self._t, []
        for label, bill in sorted(self._records.bills.items()):
            batches = [self._records.batches[number] for number in bill.listed.transfers]
            batches += [self._periods[start_s] for start_s in bill.starts_s if start_s in self._periods]
            sums_micro = [sum(batch.others_micro.get(party, 0) for batch in batches) for party in (COMMUNITY, TAX)]
            verdict = t(f"audit_report.verdict.{bill.verdict}")
            rows.append(
                [period_name(t, label), verdict, t.number(bill.listed.revision), *map(self._amount, sums_micro)]
            )
        names = ("bill", "verdict", "corrections", "to_community", "to_tax")
        header = [t(f"audit_report.column.{name}", currency=self._records.currency) for name in names]
        return kit.table(header, rows, text_columns=2) if rows else ""

    def accounts(self) -> str:
        """Tabulate the accounts that are not members', by kind of batch."""
        t, balances_micro = self._t, self._records.balances_micro
        by_kind = defaultdict[str, Counter[str]](Counter)
        for batch in self._batches.values():
            if batch.state == "final" and batch.kind != CARRY and any(batch.others_micro.values()):
                by_kind[TRADES if batch.start_s else batch.kind].update(batch.others_micro)
        parties = [party for party in _ACCOUNTS if party in balances_micro]
        paid_micro = [balances_micro[party] - sum(own[party] for own in by_kind.values()) for party in parties]
        rows = [[self._kind(kind), *(self._amount(own[party]) for party in parties)] for kind, own in by_kind.items()]
        rows.append([t("audit_report.payments"), *map(self._amount, paid_micro)])
        balance = [t("audit_report.balance"), *(self._amount(balances_micro[party]) for party in parties)]
        header = [self._records.currency, *(t(f"party.{party.strip('()')}") for party in parties)]
        # The ledger debits the bank's account with what is paid in.
        bank = t.money(-balances_micro.get(BANK, 0), self._records.currency, self._records.decimals)
        return kit.table(header, rows, totals=[balance]) + kit.paragraph(t("audit_report.bank", amount=bank))

    def signature(self) -> str:
        """Show the head that the auditor co-signed."""
        if (head := self._records.cosigned) is None:
            return kit.paragraph(self._t("audit_report.not_cosigned"))
        said = self._t("audit_report.cosigned", block=self._t.number(head.number), time=self.time(head.time_s))
        signed = (head.text("auditor"), head.signer, head.signature)
        return kit.paragraph(said) + Markup().join(Markup("<p><code>{}</code></p>").format(line) for line in signed)
