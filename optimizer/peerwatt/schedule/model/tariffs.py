"""Charges on a month's import, and the meter that a whole community may share."""

from typing import Any

import numpy as np
from scipy import sparse

from peerwatt.arrays import Floats, Ints
from peerwatt.community.assets.formulation import column
from peerwatt.schedule.model.builder import Block, Model
from peerwatt.schedule.model.problem import GridMeter

# The owner of variables that belong to no party.
_SHARED = np.array([-1])
# A cheaper tier starts this far above the limit below it, beyond the reach of rounding.
_TIER_STEP_KWH = 1e-3


def add_tariffs(model: Model) -> None:
    """Call it after the meters' flows."""
    problem = model.problem
    if problem.shared_meter:
        imports, meters = _add_shared_meter(model, problem.shared_meter), {-1: problem.shared_meter}
    else:
        imports = model.blocks["import_kw"]
        meters = {row: party.meter for row, party in enumerate(problem.parties) if party.meter}
    if peaked := {row: meter for row, meter in meters.items() if meter.rates.peak_charge.any()}:
        _charge_peaks(model, imports, np.array(list(peaked)), list(peaked.values()))
    for number, rates in enumerate(problem.rates):
        if rates.tiered:
            tiered = {row: meter for row, meter in meters.items() if meter.rates.signature == rates.signature}
            _charge_tiers(model, f"tier_{number}", imports, np.array(list(tiered)), list(tiered.values()))


def _add_shared_meter(model: Model, meter: GridMeter) -> Block:
    """Add a meter that carries Σ import or Σ export, never both, with the export limit on the sum."""
    totals = []
    for name, limit_kw in (("import_kw", np.inf), ("export_kw", meter.export_limit_kw)):
        parts = model.blocks[name]
        totals.append(model.variable(f"shared_{name}", _SHARED, np.minimum(parts.high.sum(axis=0), limit_kw)))
        model.require(totals[-1].x == parts.x.column_sums())
    model.either_or(totals[:1], totals[1:])
    return totals[0]


def _months(model: Model) -> Any:
    """Return month × interval: 1 where the interval lies in the month."""
    month_of = model.problem.month_of
    return sparse.csr_array((np.ones(len(month_of)), (month_of, np.arange(len(month_of)))))


def _extra_kw(model: Model, meters: list[GridMeter]) -> Floats:
    return np.array([np.broadcast_to(meter.extra_import_kw, model.problem.timeline.count) for meter in meters])


def _charge_peaks(model: Model, imports: Block, owners: Ints, meters: list[GridMeter]) -> None:
    """Charge peak[month] ≥ import[t], and at least the month's peak so far (Sæther et al., eq. 1–2)."""
    problem = model.problem
    charge = np.array([meter.rates.peak_charge for meter in meters])
    so_far_kw = column(meter.peak_kw for meter in meters) * (np.arange(charge.shape[1]) == 0)
    base_kw = problem.table(lambda party: party.load_kw - party.generation_kw)
    base_kw = base_kw.sum(axis=0, keepdims=True) if problem.shared_meter else base_kw[owners]
    counts = np.array([np.broadcast_to(meter.rates.peak_counts, problem.timeline.count) for meter in meters])
    unshaved_kw = np.maximum.reduceat(base_kw * counts, [s.start for s in problem.timeline.months.values()], axis=1)
    peak = model.variable("peak_kw", owners, np.inf, low=so_far_kw, cost=charge, monthly=True, guess=unshaved_kw)
    drawn = model.total([imports], owners) + _extra_kw(model, meters)
    model.require(drawn <= peak.x @ _months(model), where=counts & (charge[:, problem.month_of] > 0), name="peak")


def _charge_tiers(model: Model, name: str, imports: Block, owners: Ints, meters: list[GridMeter]) -> None:
    """Charge Σ (price_j q_j + offset_j z_j) for the import Σ q_j, with from_j z_j ≤ q_j ≤ to_j z_j and Σ z_j = 1.

    z_j says which tier the month ends in. Blocks at rising prices need no z, since they fill in order. Its large
    factors would slow the simplex method.
    """
    rates, months = meters[0].rates, _months(model).T
    so_far_kwh = column(meter.import_kwh for meter in meters) * (np.arange(months.shape[1]) == 0)
    fixed_kwh = so_far_kwh + model.hours * _extra_kw(model, meters) @ months
    import_kwh = fixed_kwh + model.hours * model.total([imports], owners) @ months
    edges_kwh = np.r_[0, rates.tier_limit_kwh]
    tiers = [
        model.variable(f"{name}_{tier}_kwh", owners, width_kwh if rates.convex else np.inf, cost=price, monthly=True)
        for tier, (price, width_kwh) in enumerate(zip(rates.tier_price, np.diff(edges_kwh), strict=True))
    ]
    # The solver starts from the last tier's price.
    amounts, tiers[-1].basic[:] = [tier.x for tier in tiers], True
    model.require(sum(amounts[1:], amounts[0]) == import_kwh)
    if rates.convex:
        return
    most_kwh = fixed_kwh + model.hours * imports.high[np.searchsorted(imports.owners, owners)] @ months
    if not rates.tier_offset.any():
        edges_kwh[1:-1] += _TIER_STEP_KWH * (np.diff(rates.tier_price) < 0)
    choices = []
    for tier, (amount, offset) in enumerate(zip(amounts, rates.tier_offset, strict=True)):
        to_kwh = np.minimum(edges_kwh[tier + 1], np.maximum(most_kwh, edges_kwh[tier]) + 1)
        choice = model.variable(f"{name}_{tier}", owners, 1.0, cost=offset, integer=True, monthly=True)
        model.require(amount >= edges_kwh[tier] * choice.x, where=tier > 0)
        model.require(amount <= to_kwh * choice.x)
        choices.append(choice.x)
    model.require(sum(choices[1:], choices[0]) == 1)
