"""For long horizons: split a path at its last exit from the start.

P(hit by t) = E ∫ 1{at the start at s, no hit yet}·λ·P(a hit before the return, within t − s) ds,
where λ is the rate of leaving the start. The last cycle is drawn by the untimed zero-variance
measure, forced to fit the horizon. The time at the start before it comes from an ordinary path.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from asymp.chain.exploration import Chain
from asymp.model.problem import Problem
from asymp.schemes.dominant_powers import successor_rows
from asymp.schemes.jumps import Aim, Jumps
from asymp.schemes.markov import beyond_region, clock_for, sampler_for, settled_value
from asymp.schemes.numbers import LogNumbers
from asymp.schemes.region import likely_region
from asymp.schemes.scheme import BOUNDED, Options, Plan, Scheme
from asymp.schemes.zero_variance import ZERO_VARIANCE
from asymp.symbolic.orders import distances

LAST_CYCLE = Aim(one_cycle=True)


def _log_ceiling(jumps: Jumps, horizon: float) -> float:
    """About the most that a run can give: by the route whose stays fit the horizon best.

    The measure knows nothing of time. So it may nearly always choose a route that is too slow, and miss this one.
    """
    system, misses = jumps.system, jumps.system.misses
    log_hit, log_return = (
        float(jumps.numbers.totals(system, system.gain(edges)).logs[0])
        for edges in (system.hits, misses.where(misses.columns == 0))
    )
    log_stays = jumps.exits.logs + math.log(horizon)
    log_visits = min(log_stays[0], -math.log(max(-math.expm1(log_return), math.ulp(1))))
    misfits = np.where(jumps.rows == 0, 0.0, -log_stays.clip(max=0)[jumps.rows])
    ends = np.append(np.full(jumps.size, np.inf), [0.0, np.inf])
    return log_hit + log_visits - float(distances(successor_rows(jumps), jumps.rows, misfits, ends)[0])


def last_exit_plan(problem: Problem, options: Options, chain: Chain | None = None) -> Plan:
    chain = chain or likely_region(problem, LAST_CYCLE, is_guided=True)
    if (settled := settled_value(chain)) is not None:
        return Plan(LAST_EXIT.name, settled=settled)
    jumps = Jumps(chain, LAST_CYCLE, LogNumbers(problem))
    if jumps.is_hopeless:
        return Plan(LAST_EXIT.name, settled=0.0)
    assert ZERO_VARIANCE.measure
    measure = ZERO_VARIANCE.measure(jumps, options)
    clock = clock_for(problem, measure, forces=False)._replace(first_forced=1, last_forced=2**62, last_exit=True)
    log_ceiling = _log_ceiling(jumps, clock.horizon)
    sampler = replace(sampler_for(jumps, measure, options, clock), on_the_fly=True, log_ceiling=log_ceiling)
    return Plan(LAST_EXIT.name, (sampler,), warnings=() if chain.is_complete else (beyond_region(chain),))


LAST_EXIT = Scheme("last-exit", BOUNDED, plan=last_exit_plan, has_memory=True)
