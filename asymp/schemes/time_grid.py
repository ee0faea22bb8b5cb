"""The value of each state in each slice of the horizon, roughly."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from asymp import limits
from asymp.chain.exploration import Chain
from asymp.errors import LimitError
from asymp.exact.quantities import most_gain
from asymp.model.evaluation import approximate, fold
from asymp.model.expressions import ZERO, op
from asymp.model.properties import Cumulative, Earnings, Instant, Reach
from asymp.schemes.implicit_euler import Budget, Steps
from asymp.schemes.numbers import LogNumbers, log_sums
from asymp.schemes.on_the_fly import question_of
from asymp.schemes.scheme import Sampler
from sim.dynamics import Array
from sim.grid import Grid, Moves, room_for_rates, sample_on_grid
from sim.tables import END, GOAL, OUTSIDE

_FIRST_STEPS, _REFINEMENT, _MOST_SLICES = 32, 4, 512
# The error is of first order in the step, so a third of the last change in log v is left. More will do, if it is dear.
_SETTLED, _SETTLED_IF_DEAR, _DEAR = 0.3, 3.0, 2e9
_SHORTENING = 16
# What underflows must be nothing beside the least value that is allowed.
_FLUSHED, _LEAST_VALUE, _LOG_WIDEST_RATE = 1e-300, 1e-250, 660


class _Stretch(NamedTuple):
    """A part of the horizon that is cut into equal steps. While it `is_open`, a target ends a path."""

    length: float
    is_open: bool


class TimeGrid:
    """A state outside the region is given the most that any is worth, which keeps every likelihood ratio bounded.

    Values have two columns: the whole, and the part that is due to leaving the region.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain, problem = chain, chain.problem.evaluated()
        quantity = problem.quantity
        assert isinstance(quantity, Reach | Instant | Cumulative) and quantity.horizon
        self._final = np.zeros((chain.system.size + 3, 2))
        is_target, earnings = np.zeros(len(self._final), bool), np.zeros(chain.system.size)
        begin = quantity.horizon if isinstance(quantity, Instant) else getattr(quantity, "begin", ZERO)
        if isinstance(quantity, Reach):
            is_target[:-3], is_target[GOAL] = chain.satisfying(quantity.target), True
            self._final[:, 0] = is_target
        else:
            assert isinstance(quantity.rewards, Earnings)
            if isinstance(quantity, Cumulative):
                earnings = self._of_rows(quantity.rewards)
            else:
                self._final[:-3, 0] = self._of_rows(Earnings(quantity.rewards.in_state))
        most = 0 if chain.is_complete else most_gain(chain, quantity)
        self.is_bounded = most is not None and most < 1e290
        self._final[OUTSIDE] = float(most or 0) if self.is_bounded else 1.0
        self._moves = self._moves_with(earnings, is_target)
        window = approximate(fold(op("+", quantity.horizon, op("neg", begin)), {}))
        self._stretches = [_Stretch(window, True)] * (window > 0) + self._up_to_a_moment(approximate(begin))

    def _of_rows(self, earnings: Earnings) -> Array:
        gain = self._chain.gain(earnings)
        logs = LogNumbers(self._chain.problem).of(gain.weights).logs[gain.entries]
        return _as_doubles(log_sums(gain.rows, logs, self._chain.system.size))

    def _moves_with(self, earnings: Array, is_target: Array) -> Moves:
        system = self._chain.system.without_loops()
        kinds = (system.inner, None), (system.hits, GOAL), (system.misses, END), (system.escapes, OUTSIDE)
        rows = np.concatenate([edges.rows for edges, _ in kinds])
        order = np.argsort(rows, kind="stable")
        columns = np.concatenate([edges.columns for edges, _ in kinds])
        places = np.concatenate([np.full(len(edges), place or edges.columns) for edges, place in kinds])
        entries = np.concatenate([edges.entries for edges, _ in kinds])
        rates = _as_doubles(LogNumbers(self._chain.problem).of(system.weights).logs[entries])
        indptr, exits = np.searchsorted(rows[order], np.arange(system.size + 1)), np.bincount(rows, rates, system.size)
        return Moves(indptr, columns[order], places[order].astype(np.int32), rates[order], exits, earnings, is_target)

    def _up_to_a_moment(self, duration: float) -> list[_Stretch]:
        """Latest first. What holds at a moment hangs on the last stays, so steps shrink until none is fast."""
        stretches = list[_Stretch]()
        while duration > 0:
            rest = duration / _SHORTENING if duration * self._moves.exits.max() > _SHORTENING else 0.0
            stretches.insert(0, _Stretch(duration - rest, False))
            duration = rest
        return stretches

    @property
    def is_hopeless(self) -> bool:
        """Whether no path gains anything."""
        system, is_open = self._chain.system, any(each.is_open for each in self._stretches)
        gaining = np.flatnonzero(self._final[:-3, 0] + self._moves.earnings)
        leaving = [system.escapes.rows] * bool(self._final[OUTSIDE, 0]) + [system.hits.rows] * is_open
        return not system.reaching(np.concatenate([gaining, *leaving]))[0]

    def fill(self, budget: Budget) -> None:
        """Take ever shorter steps, until the start's value settles."""
        steps, value = _FIRST_STEPS, self._solve(_FIRST_STEPS, budget)
        while True:
            steps *= _REFINEMENT
            coarse, value = value, self._solve(steps, budget)
            if not _LEAST_VALUE < value < 1 / _LEAST_VALUE:
                raise LimitError(f"the value lies outside {_LEAST_VALUE:g} to {1 / _LEAST_VALUE:g}.")
            change = abs(math.log(max(coarse, _FLUSHED)) - math.log(value))
            if change < (_SETTLED_IF_DEAR if budget.spent > _DEAR else _SETTLED):
                return

    def _solve(self, steps: int, budget: Budget) -> float:
        slices, values = min(steps, _MOST_SLICES), self._final
        count = slices * len(self._stretches)
        if 8 * count * len(values) > limits.current().memory / 2:
            raise limits.exceeded("memory", f"v on {count:,} slices of time needs too many bytes")
        self._values = np.empty((count + 1, len(values)))
        self._values[count] = values[:, 0]
        for length, is_open in self._stretches:
            stepping = Steps(self._moves, self._moves.is_target & is_open, length / steps, steps, budget)
            values = values.copy()
            values[GOAL, 0] = is_open
            for _ in range(slices):
                values, count = stepping.advance(values, steps // slices), count - 1
                self._values[count] = np.where(values[:, 0] < _FLUSHED, 0.0, values[:, 0])
        self._start = values[0]
        return float(self._start[0])

    @property
    def escape_share(self) -> float:
        return float(self._start[1] / self._start[0]) if self.is_bounded else 1.0

    def sampler(self) -> Sampler:
        chain, slices = self._chain, (len(self._values) - 1) // len(self._stretches)
        lengths = np.repeat([each.length / slices for each in reversed(self._stretches)], slices)
        opening = slices * sum(not each.is_open for each in self._stretches)
        grid = Grid(self._values, lengths, opening, _sums_after(lengths[:opening]), _sums_after(lengths))
        # Most runs that leave the region give 0.
        share = self.escape_share
        return Sampler(
            chain.compiled,
            sample_on_grid,
            (self._moves, grid, chain.packed, question_of(chain.compiled)),
            partial(room_for_rates, int(np.diff(self._moves.indptr).max())),
            foreseen_variance=share / (1 - share),
            knows_all_routes=True,
            on_the_fly=not chain.is_complete,
        )


def _sums_after(lengths: Array) -> Array:
    return np.append(np.cumsum(lengths[:0:-1])[::-1], 0.0)


def _as_doubles(logs: Array) -> Array:
    if (np.abs(logs[logs > -np.inf]) > _LOG_WIDEST_RATE).any():
        raise LimitError("a rate or reward is beyond the range of doubles.")
    return np.exp(logs)
