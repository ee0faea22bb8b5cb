"""Zero-variance sampling in time, on the steps of the uniformized chain.

`log_values[j, x]` approximates the value of x with j steps left. `log_sums[j, x]` is that of the
next jump, Σ stay^(j−1−i)·P(x, y)·values[i, y], plus that of staying to the end. Drawing in
proportion to these terms keeps the exponential sojourn exactly, and never subtracts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from sim.batch import DONE, STOPPED, Batch
from sim.compilation import helper, kernel
from sim.crude import Question, choose, follow
from sim.dynamics import Array, Dynamics, Scratch, copy_row
from sim.random import exponential, uniform
from sim.tables import END, GOAL, OUTSIDE, draw


class Steps(NamedTuple):
    """One step of the uniformized chain. A goal is worth 1, and a state outside exp(`log_outside`)."""

    indptr: Array
    successors: Array
    places: Array
    log_chances: Array
    log_stays: Array
    log_outside: float


class Start(NamedTuple):
    """The distribution of the number of steps, and the logarithm of its likelihood ratio's constant."""

    cumulative: Array
    log_total: float


@helper
def _log_value(steps: Steps, log_values: Array, left: int, edge: int) -> float:
    place = steps.places[edge]
    if place >= 0:
        return log_values[left, place]
    return 0.0 if place == GOAL else -math.inf if place == END else steps.log_outside


@kernel
def fill_sums(steps: Steps, log_values: Array, log_sums: Array, first: int, end: int) -> None:
    """Fill the steps `first` to `end`. Given one array twice, this solves for the exact values."""
    for left in range(first, end):
        for row in range(len(steps.log_stays)):
            staying = steps.log_stays[row] + log_sums[left - 1, row]
            largest = staying
            for edge in range(steps.indptr[row], steps.indptr[row + 1]):
                largest = max(largest, steps.log_chances[edge] + _log_value(steps, log_values, left - 1, edge))
            total = math.exp(staying - largest)
            for edge in range(steps.indptr[row], steps.indptr[row + 1]):
                total += math.exp(steps.log_chances[edge] + _log_value(steps, log_values, left - 1, edge) - largest)
            log_sums[left, row] = largest + math.log(total) if largest > -math.inf else largest


@helper
def _steps_after_jump(steps: Steps, log_sums: Array, row: int, left: int, random: Array) -> int:
    """By inversion, in a time logarithmic in the length of the stay. −1 if the path stays to the end."""
    threshold = log_sums[left, row] - exponential(random)
    # The path is still here with `high` steps left, and has gone with `low` left.
    high, stride = left, 1
    while (
        high - stride >= 0 and (left - high + stride) * steps.log_stays[row] + log_sums[high - stride, row] > threshold
    ):
        high, stride = high - stride, 2 * stride
    low = max(high - stride, -1)
    while high - low > 1:
        middle = (high + low) // 2
        if (left - middle) * steps.log_stays[row] + log_sums[middle, row] > threshold:
            high = middle
        else:
            low = middle
    return low


@helper
def _edge_taken(steps: Steps, log_values: Array, row: int, left: int, shares: Array, random: Array) -> int:
    """−1 if nothing is to be had, where only rounding can make a path jump."""
    first, found = steps.indptr[row], steps.indptr[row + 1] - steps.indptr[row]
    largest, total = -math.inf, 0.0
    for each in range(found):
        shares[each] = steps.log_chances[first + each] + _log_value(steps, log_values, left, first + each)
        largest = max(largest, shares[each])
    if largest == -math.inf:
        return -1
    for each in range(found):
        shares[each] = math.exp(shares[each] - largest)
        total += shares[each]
    return first + choose(shares, found, uniform(random) * total)


@helper
def _time_left(question: Question, left: int, count: int, random: Array) -> float:
    """After a jump that leaves `left` of `count` steps, which fall uniformly in the horizon."""
    if question.discrete:
        return float(left)
    log_fraction = 0.0
    for remaining in range(left + 1, count + 1):
        log_fraction -= exponential(random) / remaining
    return question.horizon * math.exp(log_fraction)


@kernel
def sample_steps(
    dynamics: Dynamics,
    scratch: Scratch,
    batch: Batch,
    steps: Steps,
    tables: tuple[Array, Array],
    start: Start,
    states: Array,
    question: Question,
) -> int:
    log_values, log_sums = tables
    for index in range(len(batch.results)):
        left = count = draw(start.cumulative, 0, len(start.cumulative), batch.random)
        place, log_weight = 0, start.log_total - log_sums[count, 0]
        batch.steps[0] += count
        while place >= 0:
            if batch.stop[0]:
                return STOPPED
            log_weight += log_sums[left, place]
            left = _steps_after_jump(steps, log_sums, place, left, batch.random)
            if left < 0:
                break
            edge = _edge_taken(steps, log_values, place, left, scratch.values, batch.random)
            if edge < 0:
                log_weight = -math.inf
                break
            log_weight -= _log_value(steps, log_values, left, edge)
            place = steps.places[edge]
            if place == OUTSIDE:
                copy_row(states[steps.successors[edge]], scratch.state)
                value = follow(dynamics, scratch, question, _time_left(question, left, count, batch.random), batch)
                if value < 0:
                    return int(value)
                log_weight += math.log(value)
        batch.results[index] = log_weight
    return DONE
