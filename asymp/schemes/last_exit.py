"""For long horizons: split a path at its last exit from the start.

P(hit by t) = E ∫ 1{at the start at s, no hit yet}·λ·P(a hit before the return, within t − s) ds,
where λ is the rate of leaving the start. The last cycle is drawn by the untimed zero-variance
measure, forced to fit the horizon. The time at the start before it comes from an ordinary path.
"""

from __future__ import annotations

from dataclasses import replace

from asymp.chain.exploration import Chain
from asymp.model.problem import Problem
from asymp.schemes.jumps import Aim, Jumps
from asymp.schemes.markov import beyond_region, clock_for, sampler_for, settled_value
from asymp.schemes.numbers import LogNumbers
from asymp.schemes.region import likely_region
from asymp.schemes.scheme import BOUNDED, Options, Plan, Scheme
from asymp.schemes.zero_variance import ZERO_VARIANCE

LAST_CYCLE = Aim(one_cycle=True)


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
    sampler = replace(sampler_for(jumps, measure, options, clock), on_the_fly=True)
    return Plan(LAST_EXIT.name, (sampler,), warnings=() if chain.is_complete else (beyond_region(chain),))


LAST_EXIT = Scheme("last-exit", BOUNDED, plan=last_exit_plan, has_memory=True)
