"""The contracts and Python agree to the unit."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from eth_abi import decode, encode
from eth_utils import keccak, to_checksum_address
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from peerwatt.outages.compensation import Coefficients, Disturbance, compensation_transfer
from peerwatt.settlement.clearing import Readings, Terms
from peerwatt.timeline import Timeline
from peerwatt_platform.ledger import Contradiction, Period, Totals, abi
from peerwatt_platform.ledger.audit import Roots, audit, is_committed
from peerwatt_platform.ledger.claims import true_claims
from peerwatt_platform.ledger.detail import Detail
from peerwatt_platform.ledger.fingerprint import PRIME, Fingerprints, fingerprint, point_of
from peerwatt_platform.ledger.layout import POOL, SUMMANDS, pack
from peerwatt_platform.ledger.model import ALLOCATIONS, FAULTS, FORMULAS
from tests.ledger.helpers import PARTIES, START_S, make_period, nonzero

SECRET = "0x" + "5e" * 32
AUDIT_TYPES = [
    "(uint32,uint32,uint32,uint8,uint8,bool)",
    "(bytes32,bytes32,bytes32)",
    "uint256",
    "int256",
    "uint32",
    "uint32",
    "bytes",
]
AUDIT = keccak(text=f"audit({','.join(AUDIT_TYPES)})")[:4]


def examples(ledger, count):
    """A node is several times as quick as py-evm."""
    count *= 1 if ledger.node.name == "the embedded chain" else 8
    return settings(max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


@st.composite
def periods(draw):
    shape = draw(st.tuples(st.integers(1, 5), st.integers(1, 3)))
    # Small numbers meet every tie in the rounding, and large ones every overflow.
    most_wh, most_micro = draw(st.sampled_from([(3, 2_000), (4_000, 500_000), (10**7, 5 * 10**9)]))

    def table(most):
        return draw(arrays(np.int64, shape, elements=st.integers(-most, most), fill=st.nothing()))

    grid_wh, pool_wh = table(most_wh // 2), table(most_wh)
    terms = Terms(
        parties=tuple(map(str, range(shape[0]))),
        allocation=draw(st.sampled_from(ALLOCATIONS)),
        formula=draw(st.sampled_from(FORMULAS)),
        loss_ppm=draw(st.sampled_from([0, 76_000, 500_000]) | st.integers(0, 900_000)),
        share_ppm=draw(st.tuples(*[st.integers(0, 10**6)] * shape[0])),
        planned_grid_wh=grid_wh,
        planned_pool_wh=pool_wh,
        buy_quote_micro=table(most_micro),
        sell_quote_micro=table(most_micro),
        netting=draw(st.booleans()),
        share_series_ppm=abs(table(10**6)) if draw(st.booleans()) else None,
        priority=draw(st.tuples(*[st.integers(0, 3)] * shape[0])),
    )
    net_wh, both_wh = grid_wh + pool_wh + table(most_wh // 2), table(most_wh // 2).clip(0)
    official_wh = table(most_wh).clip(0), table(most_wh).clip(0)
    readings = Readings(net_wh.clip(0) + both_wh, (-net_wh).clip(0) + both_wh, *official_wh)
    return Period(Timeline(START_S, 15, shape[1], "UTC"), terms, readings)


def faults(ledger, period, page=0):
    """What the contract finds on each party's page, once Python is seen to find the same."""
    detail, auditor, found = Detail(SECRET, period), to_checksum_address(ledger.call("auditor")), []
    roots = Roots(detail.terms.root, detail.readings.root, detail.root)
    margin_micro = -sum(detail.claims.totals[:, 2].tolist()) * period.terms.keeps_margin
    for position, totals in enumerate(detail.claims.totals.tolist()):
        shown, entry = detail.evidence(position, page), int.from_bytes(pack([0, *totals]))
        data = AUDIT + encode(
            AUDIT_TYPES, [detail.rules.wire, roots, entry, margin_micro, position, page, abi.evidence_data(shown)]
        )
        found.append(FAULTS[decode(["uint8"], ledger.node.call(auditor, data))[0]])
        finding = audit(detail.rules, roots, Totals(*totals), shown, margin_micro)
        assert is_committed(detail.rules, roots, shown)
        assert found[-1] == (finding and finding.fault)
    return found


def test_the_contract_accepts_whatever_the_library_clears(ledger):
    @examples(ledger, 70)
    @given(periods())
    def check(period):
        assert not any(faults(ledger, period))

    check()


@pytest.mark.full
def test_any_one_changed_number_is_found_on_someones_page(ledger):
    @examples(ledger, 50)
    @given(
        periods(),
        st.sampled_from(["lines", "summands", "pool", "carry", "totals"]),
        st.integers(0, 10**4),
        st.sampled_from([-1, 1, 2**62, -(2**62)]),
    )
    def check(period, table, place, change):
        def lie(claims):
            numbers = (
                claims.summands[SUMMANDS[place % len(SUMMANDS)]] if table == "summands" else getattr(claims, table)
            )
            numbers.flat[place % numbers.size] += change
            return claims

        # Another cutoff may well round the same way. The tests below are about those that do not.
        if table != "pool" or POOL[place % len(POOL)] in SUMMANDS:
            assert any(faults(ledger, replace(period, lie=lie)))

    check()


def three_equal_buyers():
    """They share 100 Wh, so one of them gets the odd one."""
    metered_wh, zero = np.array([[-100], [50], [50], [50]]), np.zeros((4, 1), dtype=np.int64)
    terms = Terms(tuple("abcd"), "proportional", "quoted", 0, (0,) * 4, zero, zero, zero, zero)
    return Period(Timeline(START_S, 15, 1, "UTC"), terms, metered_wh)


@pytest.mark.full
def test_no_cutoff_gives_the_odd_watt_hour_to_another_party_or_to_more_or_fewer(ledger):
    period, passed = three_equal_buyers(), set()
    true_wh = tuple(true_claims(period.terms, period.metered_wh).lines[1:, 0, 0])
    # Each buyer's remainder is a third, which is level 10.
    cutoffs = [10 * 2**32 + turn for turn in range(5)]
    for cutoff, bought_wh in itertools.product(cutoffs, {(33,) * 3, (34,) * 3, *itertools.permutations((34, 33, 33))}):

        def lie(claims, cutoff=cutoff, bought_wh=bought_wh):
            claims.pool[0, POOL.index("bought_cutoff")] = cutoff
            claims.lines[1:, 0, 0] = claims.summands["bought_wh"][1:, 0] = bought_wh
            return claims.with_lines(claims.lines)

        if not any(faults(ledger, replace(period, lie=lie))):
            passed.add(bought_wh)
    assert passed == {true_wh}


def test_totals_with_a_party_that_is_not_listed_fail_on_the_last_page_alone(ledger):
    def lie(claims):
        claims.pool[0, POOL.index("buy_value")] += 1
        return claims

    assert faults(ledger, replace(three_equal_buyers(), lie=lie)) == [None, None, None, "interval_totals"]


def test_a_blind_cannot_be_chosen_to_hide_a_false_total(ledger, monkeypatch):
    """The blind that would make up the difference is part of what decides the point, and so the difference."""

    def lie(claims):
        claims.pool[0, POOL.index("buy_value")] += 1
        return claims

    false = replace(three_equal_buyers(), lie=lie)
    tried = Detail(SECRET, false)
    point = point_of(tried.rules, tried.terms.root, tried.readings.root, tried.claimed.root)
    ((first, *others),) = tried._blinds
    fitted = (first + fingerprint([name == "buy_value" for name in SUMMANDS], point)) % PRIME
    monkeypatch.setattr(Detail, "_blinds", [[fitted, *others]])
    assert faults(ledger, false) == [None, None, None, "interval_totals"]


@given(arrays(np.int64, st.tuples(st.integers(1, 3), st.sampled_from([15, 30, 1_500]))), st.integers(0, PRIME - 1))
@settings(max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
def test_fingerprints_by_matrix_equal_those_by_horners_rule(lists, point):
    for tables in (lists, lists >> 34):
        columns = dict(enumerate(np.moveaxis(tables.reshape(len(tables), -1, 15), -1, 0)))
        assert Fingerprints(point, 100, 15).of(columns) == [fingerprint(numbers, point) for numbers in tables.tolist()]


@pytest.mark.parametrize(("allocation", "formula"), list(itertools.product(ALLOCATIONS, FORMULAS)))
def test_every_rule_agrees_on_a_later_page_with_trade_in_it(ledger, allocation, formula):
    period = make_period(intervals=203, allocation=allocation, formula=formula, netting=formula == "quoted")
    assert Detail(SECRET, period).claims.lines[:, 200:].any(axis=(0, 1)).all()
    assert not any(faults(ledger, period, page=2))


@pytest.mark.full
def test_compensation_equals_pythons_and_the_dno_pays_the_sum(ledger):
    numbers = itertools.count()
    disturbed = st.tuples(st.integers(0, 3) | st.integers(0, 10**5), st.integers(0, 3) | st.integers(0, 10**10))
    rates = st.builds(Coefficients, st.integers(0, 10**6), st.integers(0, 10**10), st.integers(0, 10**8))

    @examples(ledger, 12)
    @given(st.dictionaries(st.sampled_from(PARTIES[:3]), disturbed), st.just(Coefficients()) | rates, st.integers(1, 4))
    def check(by_member, coefficients, chunk_entries):
        members = tuple(sorted(by_member))
        minutes, lost = (tuple(by_member[member][column] for member in members) for column in (0, 1))
        disturbance = Disturbance(f"fault {next(numbers)}", members, minutes, lost)
        ledger.parts.batches.chunk_entries, before = chunk_entries, ledger.balances()
        ledger.set_rates(coefficients)
        paid = ledger.compensate(disturbance)
        assert paid == compensation_transfer(disturbance, coefficients).amounts_micro
        assert nonzero({party: now - before[party] for party, now in ledger.balances().items()}) == paid

    check()


def test_a_fault_is_paid_once_by_the_papers_equation(ledger):
    fault = Disturbance("storm", ("bakery", "house-01"), (60, 60), (2_000_000, 0))
    assert ledger.rates() == Coefficients()
    assert ledger.compensate(fault)["dno"] == -round(1e6 * (0.0119 * 120 + 17.5 * 2 + 0.92))
    balances = ledger.balances()
    ledger.set_rates(Coefficients(1, 2, 3))
    assert ledger.compensate(fault) == nonzero(balances)
    with pytest.raises(Contradiction):
        ledger.compensate(replace(fault, minutes=(61, 60)))
    assert ledger.compensate(Disturbance("flicker", ("bakery",), (0,), (0,))) == {}
    assert ledger.balances() == balances
