"""Simulation of chains that cannot be enumerated: how often its intervals are right, and what a jump costs."""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import asymp
from asymp.api.request import request_of
from asymp.estimators.runner import Stopping, run
from asymp.schemes.registry import SCHEMES
from benchmarks.huge_models import FAMILIES, case
from benchmarks.measuring import print_table, timed

# The models from this number on were not looked at while the schemes were written.
FIRST, MODELS = 6000, int(os.environ.get("MODELS", 200))
ERROR, SECONDS = 0.05, 60.0


class Trial(NamedTuple):
    """`deviation` is in standard errors, and infinite where there is no estimate."""

    assurance: str
    deviation: float
    seconds: float


def trial(number: int) -> Trial:
    known, began = case(number), time.process_time()
    try:
        found = asymp.simulate(
            asymp.loads(known.model),
            known.property,
            rel_error=ERROR,
            seed=number,
            threads=1,
            reduce=False,
            limits=asymp.Limits(time=SECONDS),
        )
    except asymp.AsympError:
        return Trial("unchecked", math.inf, time.process_time() - began)
    deviation = math.inf
    if found.estimate is not None and found.rel_error:
        deviation = abs(1 - known.value / float(found.estimate)) / found.rel_error
    return Trial(found.assurance, deviation, time.process_time() - began)


def _row(name: str, trials: Sequence[Trial]) -> list[str]:
    assured = [each.deviation for each in trials if each.assurance != "unchecked"]
    return [
        name,
        str(len(trials)),
        f"{sum(each.deviation <= 1.96 for each in trials) / len(trials):.1%}",
        str(len(trials) - len(assured)),
        f"{max(assured, default=0):.1f}",
        f"{median(each.seconds for each in trials):.1f}",
    ]


def print_coverage(trials: dict[int, Trial]) -> None:
    by_family = defaultdict(list)
    for number, each in trials.items():
        by_family[FAMILIES[number % len(FAMILIES)].__name__.replace("_", " ")].append(each)
    head = ["Family", "Models", "Covered", "Unchecked", "Largest assured deviation", "Median seconds"]
    print_table(head, [_row(*each) for each in (*by_family.items(), ("All", list(trials.values())))])


def coverage() -> None:
    print_coverage({number: trial(number) for number in range(FIRST, FIRST + MODELS)})


def _units(count: int) -> asymp.Model:
    modules = "".join(
        f"module u{i} x{i} : [0..1]; [] x{i}=0 -> {1e-4 * (1 + i / count)} : (x{i}'=1); [] x{i}=1 -> 1 : (x{i}'=0);"
        " endmodule\n"
        for i in range(count)
    )
    down = "+".join(f"x{i}" for i in range(count))
    return asymp.loads(f'ctmc {modules} formula down = {down}; label "fail" = down>=6;')


def _nanoseconds(count: int) -> tuple[float, float]:
    """Return those of a guided jump and of a crude one."""
    model, horizon = _units(count), 1e8 / count
    guided = replace(SCHEMES["zva-structure"], seed=1).plan(request_of(model, 'P=? [F<=1 "fail"]', {}).bound("nothing"))
    crude = SCHEMES["crude"].plan(request_of(model, f'P=? [F<={horizon} "fail"]', {}).bound("nothing"))
    run(crude, Stopping(2, None), 1, 1)
    began = time.perf_counter()
    jumps = run(guided, Stopping(30_000, None), 1, 1).moments[0].steps
    seconds = time.perf_counter() - began
    crude_jumps = 200 * 2 * horizon * sum(1e-4 * (1 + i / count) for i in range(count))
    return seconds / jumps * 1e9, timed(lambda: run(crude, Stopping(200, None), 1, 1)) / crude_jumps * 1e9


def jumps() -> None:
    found = {count: _nanoseconds(count) for count in (20, 40, 80, 160)}
    rows = [
        [str(count), f"{ours:,.0f}", f"{crude:.0f}", f"{ours / crude:.0f}"] for count, (ours, crude) in found.items()
    ]
    print_table(["Components", "Guided jump, ns", "Crude jump, ns", "Ratio"], rows)
    model = _units(60)

    def seconds(method: str) -> float:
        common = "P=? [F<=100 down>=1]"
        return min(timed(lambda: asymp.simulate(model, common, method=method, seed=1, reduce=False)) for _ in range(5))

    auto, crude = seconds("auto"), seconds("crude")
    print_table(
        ["Work", "auto", "crude", "Ratio"],
        [["A common event", f"{auto:.2f} s", f"{crude:.2f} s", f"{auto / crude:.2f}"]],
    )
