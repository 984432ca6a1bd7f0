"""Each dishonest operator is played on a live gateway, and its auditor catches it."""

from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from eth_account import Account
from eth_account.messages import encode_defunct
from sqlalchemy import select, update

from peerwatt.community.spec import COMMUNITY, TAX
from peerwatt.settlement.attested import AttestedRule
from peerwatt.settlement.clearing import Readings, with_attested_allocation
from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.audit.periods import PeriodAudit
from peerwatt_platform.audit.records import Unproven, Wrong
from peerwatt_platform.audit.source import Source
from peerwatt_platform.gateway.clock import ManualClock
from peerwatt_platform.gateway.market import records
from peerwatt_platform.gateway.models.audit import PeriodInputs, SignedHead
from peerwatt_platform.gateway.store import schema
from peerwatt_platform.ledger import overcharge
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.detail import tree_keys
from peerwatt_platform.ledger.folder import PASSWORD_VARIABLE
from peerwatt_platform.ledger.model import to_hex
from peerwatt_platform.runs.stored_detail import detail_bytes
from tests.audit.helpers import (
    TUESDAY,
    assert_all_right,
    auditor_of,
    back_up,
    exhibits,
    findings,
    meter,
    restore,
    settle_monday,
    street_on_monday,
)
from tests.gateway.earlier import started
from tests.gateway.helpers import BATTERY, DAY, MONDAY, SHARING, at
from tests.ledger.chains import PASSWORD, ask, run_anvil, write_keystore
from tests.ledger.helpers import make_period
from tests.ledger.lies import LIES, lying

full = pytest.mark.full
HONEST = records.period_of


def tell(monkeypatch, lie):
    monkeypatch.setattr(records, "period_of", lambda *given: lie(HONEST(*given)))


def _false_price_on_the_batterys_page(period):
    """Every member's lines follow from the false total, so only the battery's page shows it."""
    quotes = period.terms.buy_quote_micro.copy()
    quotes[period.terms.parties.index("shared_storage")] *= 100
    return replace(period, lie=lambda _: true_claims(replace(period.terms, buy_quote_micro=quotes), period.readings))


def _friend_overpaid_inside_the_totals(period):
    quotes = period.terms.sell_quote_micro.copy()
    quotes[0] += 30_000
    return replace(period, lie=lambda _: true_claims(replace(period.terms, sell_quote_micro=quotes), period.readings))


OPERATORS = {name: lambda period, name=name: lying(period, name) for name in LIES} | {
    "an overcharge": lambda period: overcharge(period, "house-01", 500_000),
    "a false price on the battery's page": _false_price_on_the_batterys_page,
    "a friend overpaid inside the totals": _friend_overpaid_inside_the_totals,
}


@pytest.mark.parametrize("names", [["an overcharge"], pytest.param(list(OPERATORS), marks=full)], ids=["one", "all"])
def test_every_false_proposal_is_voided_within_its_window(tmp_path, monkeypatch, names):
    keys = {"market": SHARING, "shared_storage": BATTERY}
    with street_on_monday(tmp_path, keys) as street, auditor_of(street, tmp_path / "audit", challenge=True) as auditor:
        street.clock.set(at(TUESDAY, 1))
        meter(street)
        for number, name in enumerate(names, 1):
            tell(monkeypatch, OPERATORS[name])
            street.go(TUESDAY, 1)
            assert street.ledger.batch(number).state == "pending", name
            assert findings(auditor) == [], name
            assert street.ledger.batch(number).state == "voided", name
            assert len(auditor.records.past_findings()) == number and auditor.records.batches[number].challenged
        monkeypatch.undo()
        street.go(TUESDAY, 1)
        assert_all_right(auditor, street)
        assert street.ledger.batch(len(names) + 1).state == "pending"


@pytest.mark.full
def test_a_wrong_day_whose_pages_are_withheld_stays_a_finding_until_it_is_corrected(tmp_path, monkeypatch):
    with street_on_monday(tmp_path) as street, auditor_of(street, tmp_path / "audit", challenge=True) as auditor:
        with monkeypatch.context() as patch:
            tell(patch, OPERATORS["an overcharge"])
            settle_monday(street)
        (said,) = findings(auditor)
        assert said.startswith("30 June 2025 (batch 1) is wrong") and said.endswith(": 3, 4.")
        seller, buyer = exhibits(auditor, auditor.records.open_findings()[0])["totals"]
        assert (buyer["posted"][2] - buyer["due"][2], seller["posted"][2] - seller["due"][2]) == (-500_000, 500_000)
        assert street.ledger.batch(1).state == "pending" and street.operator("GET /v1/audit/cosignature") is None

        meter(street, roof=1.0)
        street.go(TUESDAY, 2)
        assert_all_right(auditor, street)
        assert len(auditor.records.past_findings()) == 1


@full
def test_other_readings_than_the_attested_ones_prove_nothing(tmp_path, monkeypatch):
    with street_on_monday(tmp_path) as street, auditor_of(street, tmp_path / "audit") as auditor:
        settle_monday(street)
        with monkeypatch.context() as patch:
            tell(patch, lambda period: replace(period, readings=Readings.of(period.metered_wh + 1)))
            assert "cannot be checked" in findings(auditor)[0]
        assert_all_right(auditor, street)


@full
def test_money_that_no_document_explains_is_found(tmp_path, monkeypatch):
    with street_on_monday(tmp_path, challenge_hours=0) as street, auditor_of(street, tmp_path / "audit") as auditor:
        settle_monday(street)
        assert_all_right(auditor, street)
        ledger = street.ledger
        for payer in ("house-01", COMMUNITY, TAX):
            hidden = ledger.propose_transfer(payer, Transfer("fee", {payer: -500_000_000, "roof": 500_000_000}))
            assert findings(auditor) == [
                f"Batch {hidden.number}, a transfer of 500.00 EUR of the kind “fee”, is on no bill."
            ]
            ledger.withdraw(hidden.number)
        assert_all_right(auditor, street)

        # Each now comes with a new revision of the bill, as the gateway would make it.
        with street.gateway.read() as (connection, _):
            honest = connection.execute(select(schema.billings)).one()
        thefts = {
            "account 4": ("fee", {"house-01": -1_000_000, COMMUNITY: 1_000_000}),
            "“guarantee” moves money on “Community”": ("guarantee", {COMMUNITY: -1_000_000, "roof": 1_000_000}),
            "“fee” moves money on “VAT account”": ("fee", {TAX: -1_000_000, COMMUNITY: 1_000_000}),
            "“VAT” moves money on “Community”": ("vat", {COMMUNITY: -1_000_000, TAX: 1_000_000}),
        }
        for revision, (expected, (kind, change)) in enumerate(thefts.items(), 1):
            amounts = honest.transfers.get(kind, {})
            changed = {party: amounts.get(party, 0) + change.get(party, 0) for party in {*amounts, *change}}
            false = ledger.propose_transfer("2025-06", Transfer(kind, changed), revision)
            with street.gateway.write() as (connection, _):
                connection.execute(update(schema.billings).values(batches=honest.batches | {kind: false.number}))
            (said,) = findings(auditor)
            assert said.startswith("The bill for June 2025 is wrong") and expected in said
            ledger.withdraw(false.number)


@full
def test_a_transfer_that_stands_on_two_bills_is_found(tmp_path, monkeypatch):
    with street_on_monday(tmp_path, challenge_hours=0) as street, auditor_of(street, tmp_path / "audit") as auditor:
        settle_monday(street)
        street.go(TUESDAY + DAY, 2)
        meter(street, TUESDAY)
        street.go(TUESDAY + 31 * DAY, 3)
        street.operator("POST /v1/months/2025-07/bill?partial=true")
        honest = Source.bill

        def with_junes_fee(source, period, revision):
            contents = honest(source, period, revision)
            fee = next(
                number for number in honest(source, "2025-06", 0).batches if street.ledger.batch(number).kind == "fee"
            )
            return contents.model_copy(update={"batches": [*contents.batches, fee]})

        monkeypatch.setattr(Source, "bill", with_junes_fee)
        (said,) = findings(auditor)
        assert "July 2025" in said and "billed twice" in said


@full
@pytest.mark.parametrize("moved_wh", [0, 1])
def test_an_allocation_that_the_contract_only_attests_is_worked_out_again(embedded, moved_wh):
    ledger, period = embedded.ledger, make_period(allocation="official", formula="fixed")
    rule = AttestedRule("static_rounds", {"share_ppm": np.full((4, 4), 250_000), "rounds": np.array(2)})
    terms = replace(period.terms, attested_rule=rule)
    readings = with_attested_allocation(terms, period.metered_wh)
    readings.official_bought_wh[[0, 2], 0] += [moved_wh, -moved_wh]
    embedded.go_to(period.timeline.end_s)
    ledger.commit(period.timeline, terms)
    batch = ledger.record(period := replace(period, terms=terms, readings=readings))
    keys = {name: to_hex(key) for name, key in tree_keys(ledger.secret, period)._asdict().items()}
    source = SimpleNamespace(inputs=lambda *_: PeriodInputs(detail=detail_bytes(period), tree_keys=keys))
    with pytest.raises(Wrong, match="not shared as") if moved_wh else nullcontext():
        PeriodAudit(ledger, source, batch, MONDAY).check(record := SimpleNamespace())
    assert record.allocation == "static"
    # Neither another rule nor the claim to have none gets past the anchor.
    for other in (None, replace(rule, inputs=rule.inputs | {"rounds": np.array(3)})):
        period = replace(period, terms=replace(terms, attested_rule=other))
        with pytest.raises(Unproven):
            PeriodAudit(ledger, source, batch, MONDAY).check(record)


@full
def test_on_a_node_the_auditor_challenges_there_and_sees_it_rewritten(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    with run_anvil(tmp_path, "--timestamp", str(int(at(TUESDAY, 1).timestamp()))) as rpc:
        keystores = {}
        for name in ("operator", "auditor"):
            ask(rpc, "anvil_setBalance", (key := Account.create()).address, hex(10**21))
            keystores[name] = write_keystore(tmp_path / f"{name}.json", key)
        with (
            street_on_monday(tmp_path, rpc=rpc, keystore=keystores["operator"]) as street,
            auditor_of(street, tmp_path / "audit", challenge=True, rpc=rpc, keystore=keystores["auditor"]) as auditor,
        ):
            snapshot = ask(rpc, "evm_snapshot")
            with monkeypatch.context() as patch:
                tell(patch, OPERATORS["an overcharge"])
                settle_monday(street)
                assert findings(auditor) == [] and street.ledger.batch(1).state == "voided"
            street.go(TUESDAY, 1)
            assert_all_right(auditor, street)
            ask(rpc, "evm_revert", snapshot)
            assert "was rewritten" in findings(auditor)[0]


def _signer(head, role):
    head = SignedHead(**head)
    return Account.recover_message(encode_defunct(text=head.text(role)), signature=head.signature)


@full
def test_a_cut_and_a_fork_are_refused_and_the_copy_is_kept(tmp_path):
    folder, market = tmp_path / "audit", tmp_path / "market"
    with street_on_monday(market) as street, auditor_of(street, folder) as auditor:
        back_up(market, tmp_path / "before.zip")
        shared = street.ledger.head().number
        settle_monday(street)
        assert_all_right(auditor, street)
        head, (operator,) = street.ledger.head(), street.ledger.holders("operator")
        back_up(market, tmp_path / "after.zip")

    restore(tmp_path / "before.zip", market)
    with started(market, at(TUESDAY, 1)) as street, auditor_of(street, folder) as auditor:
        assert findings(auditor) == [
            f"The ledger was cut short: it ends at block {shared}, and had reached block {head.number}."
        ]
        settle_monday(street, roof=3.0)
        (said,) = findings(auditor)
        shown = exhibits(auditor, auditor.records.breach)
        (ours,), (theirs,) = shown["in_the_copy"], shown["at_the_gateway"]
        assert f"rewritten: its block {ours['number']} " in said and shared < ours["number"] <= head.number
        assert ours["parent"] == theirs["parent"] and ours["hash"] != theirs["hash"]
        assert shown["head_signed_before"]["hash"] == head.hash != shown["head_signed_now"]["hash"]
        assert {_signer(shown[name], "operator") for name in ("head_signed_before", "head_signed_now")} == {operator}
        assert street.operator("GET /v1/audit/cosignature") is None
        with auditor.copy.open() as copy:
            assert copy.head() == head

    restore(tmp_path / "after.zip", market)
    with started(market, at(TUESDAY, 1)) as street, auditor_of(street, folder) as auditor:
        assert_all_right(auditor, street)
        assert [breach.kind for breach in auditor.records.past_findings()] == ["cut", "fork"]

    with street_on_monday(tmp_path / "afresh") as street, auditor_of(street, folder) as auditor:
        assert findings(auditor) == ["The ledger was rewritten: its block 1 is not the one that the auditor holds."]


@pytest.mark.parametrize(("hours", "expected"), [(-2, "was put forward"), pytest.param(2, "was backdated", marks=full)])
def test_a_shifted_clock_is_refused_for_good(tmp_path, hours, expected):
    clock = ManualClock(at(TUESDAY, 3 + hours))
    with street_on_monday(tmp_path) as street, auditor_of(street, tmp_path / "audit", clock=clock) as auditor:
        assert_all_right(auditor, street)
        head = street.ledger.head()
        street.clock.set(at(TUESDAY, 3))
        street.ledger.join(["bakery"])
        assert expected in findings(auditor)[0]
        clock.set(at(TUESDAY + DAY))
        assert expected in findings(auditor)[0] and len(auditor.records.breaches) == 1
        with auditor.copy.open() as copy:
            assert copy.head() == head


@full
def test_a_block_that_its_transaction_does_not_give_is_refused(tmp_path, monkeypatch):
    honest = Source.blocks
    with street_on_monday(tmp_path) as street, auditor_of(street, tmp_path / "audit") as auditor:
        assert_all_right(auditor, street)
        street.ledger.join(["bakery"])
        with monkeypatch.context() as patch:
            late = lambda *given: [one.model_copy(update={"time_s": one.time_s + 1}) for one in honest(*given)]  # noqa: E731
            patch.setattr(Source, "blocks", late)
            assert findings(auditor) == [f"Block {street.ledger.head().number} is not what its transaction gives."]
        assert_all_right(auditor, street)
