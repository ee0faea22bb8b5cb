"""Sandmann (2005), Importance sampling in Markovian settings."""

from __future__ import annotations

import math

import sympy

import asymp
from reproduce.markdown import formula, number, table
from reproduce.study import Study, case, exact_value

AT_LEAST, EXACTLY = 'P=? [F "at_least"]', 'P=? [F "exactly"]'
# By trials done and successes so far.
PRINTED_CHANCES = {(0, 0): "1/(2 − p)", (1, 0): "1", (1, 1): "p"}
_SIZES = (2, 1), (3, 2), (4, 2), (30, 10)
_SUCCESS, _RUNS = "0.1", 1000


def success_chances(property: str, **constants: int | str) -> dict[tuple[int, int], sympy.Expr]:
    """The zero-variance measure's chance of a success, by trials done and successes so far."""
    rows = asymp.table(case("bernoulli"), property, method="zero-variance", constants=constants).rows
    return {(row.state["done"], row.state["hits"]): row.q for row in rows if row.next["hits"] > row.state["hits"]}


def counts(trials: int, successes: int) -> tuple[int | float, int]:
    """The paths that end with the last success needed, and the chances of success that are neither 0 nor 1."""
    paths = asymp.expand(case("bernoulli"), AT_LEAST, constants={"n": trials, "k": successes}, paths=1).path_count
    return paths, sum(each not in (0, 1) for each in success_chances(AT_LEAST, n=trials, k=successes).values())


def _two_trials_table() -> str:
    # The paper's example goes on after the first success.
    ours = success_chances("P=? [F hits>=k & done=n]", n=2, k=1)
    rows = [
        (done + 1, hits, printed, formula(ours[done, hits], "p")) for (done, hits), printed in PRINTED_CHANCES.items()
    ]
    return table(["Trial", "Successes so far", "Printed", "Exact"], rows)


def _counts_table() -> str:
    rows = []
    for n, k in _SIZES:
        paths, free = counts(n, k)
        rows.append((n, k, math.comb(n, k), paths, k * (n - k), free))
    return table(["n", "k", "Paths, printed C(n, k)", "Exact", "Free probabilities, printed k·(n − k)", "Exact"], rows)


def _theorems_table(study: Study) -> str:
    rows, model = [], case("bernoulli")
    for event, property in ("at least", AT_LEAST), ("exactly", EXACTLY):
        for n, k in _SIZES:
            constants = {"n": n, "k": k, "eps": _SUCCESS}
            mean, label = exact_value(model, property, constants=constants, digits=16), f"{event} {k} of {n}"
            found = study.compare(label, model, property, mean, _RUNS, method="zero-variance", constants=constants)
            spread = "below 1e-7" if (found.sample_error or 0) < 1e-7 else number(found.sample_error, 2)
            rows.append((label, found.shown(10), number(mean, 10), spread))
    return table(["Successes", "Ours", "Exact", "Our relative error"], rows)


def section(study: Study) -> str:
    return f"""\
## Sandmann (2005)

*Importance sampling in Markovian settings.* It has no table or figure. Its worked example, in Section 6, is
the chance of k successes in n Bernoulli trials: `cases/bernoulli.prism`. Sections 3 and 4 hold no numbers;
their estimator is `--weighting path`.

The optimal chances of a success for n = 2 and k = 1, from `table`:

{_two_trials_table()}

The paths that the likelihood-ratio condition ties together, and the probabilities left to choose:

{_counts_table()}

Theorems 1 and 2 say that chances which depend on the trial and the successes so far give zero variance.
With p = {_SUCCESS} and {_RUNS:,} runs of `zero-variance`:

{_theorems_table(study)}
"""
