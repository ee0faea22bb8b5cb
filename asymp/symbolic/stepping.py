"""A DTMC after a given number of steps, on fractions, rational functions or series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asymp import progress
from asymp.chain.system import Gain, System
from asymp.model.expressions import ONE
from asymp.symbolic.orders import Orders
from asymp.symbolic.series import Series
from asymp.symbolic.sweeps import relevant_limits
from asymp.symbolic.weights import Weights


def after_steps(
    system: System,
    table: Sequence[Any],
    earnings: dict[int, Any],
    steps: int,
    cumulative: bool,
    zero: Any,
    one: Any,
    trim: Callable[[int, Any], Any] = lambda row, mass: mass,
) -> Any:
    """What is earned in the given step, or in all before it. `trim` may shorten a mass, or drop it as None."""
    indptr, columns, entries = (each.tolist() for each in (system.indptr, system.inner.columns, system.inner.entries))
    masses, total = {0: one}, zero
    for step in range(steps + (not cumulative)):
        if cumulative or step == steps:
            total = sum((mass * earnings[row] for row, mass in masses.items() if row in earnings), total)
        following: dict[int, Any] = defaultdict(lambda: zero)
        for row, mass in masses.items():
            for edge in range(indptr[row], indptr[row + 1]):
                following[columns[edge]] += mass * table[entries[edge]]
        masses = {row: kept for row, mass in following.items() if (kept := trim(row, mass)) is not None}
        progress.report("stepping", step / (steps + 1))
    return total


def leading_terms_by_row(
    weights: Weights, system: System, gain: Gain, steps: int, cumulative: bool
) -> dict[int, Series]:
    """What is earned from each row that earns anything in so few steps."""
    zero, table = Series.unknown(np.inf, 1), weights.series(system.weights, 1)
    earnings = by_row(gain, weights.series(gain.weights, 1), zero)
    edges = list(zip(*(each.tolist() for each in (system.inner.rows, system.inner.columns, system.inner.entries))))
    values = {} if cumulative else earnings
    for step in range(steps):
        later, values = values, dict(earnings) if cumulative else {}
        for row, column, entry in edges:
            if column in later:
                values[row] = values.get(row, zero) + table[entry] * later[column]
        progress.report("stepping", step / steps)
    return values


def by_row(gain: Gain, table: Sequence[Any], zero: Any) -> dict[int, Any]:
    sums: dict[int, Any] = {}
    for row, entry in zip(gain.rows.tolist(), gain.entries.tolist()):
        sums[row] = sums.get(row, zero) + table[entry]
    return sums


def series_after_steps(
    weights: Weights, system: System, gain: Gain, steps: int, cumulative: bool, width: int
) -> Series:
    """To `width` terms from the order that any number of steps allows. Too few steps make those zero."""
    orders = Orders(system.without_loops(), weights.orders, timed=True)
    value = orders.value(gain)
    relevant_limits(orders, value, width)
    zero = Series.unknown(np.inf, width)
    if not np.isfinite(value[0]):
        return zero
    end = int(value[0]) + width

    def trim(row: int, mass: Series) -> Series | None:
        return mass.truncated(int(end - value[row])) if mass.order + value[row] < end else None

    earnings = by_row(gain, weights.series(gain.weights, width), zero)
    one = weights.series([ONE], width)[0]
    table = weights.series(system.weights, width)
    return after_steps(system, table, earnings, steps, cumulative, zero, one, trim).truncated(end)
