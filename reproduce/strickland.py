"""Strickland (1993), Optimal importance sampling for quick simulation of highly reliable Markovian systems."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import sympy
from matplotlib.figure import Figure

import asymp
from reproduce.markdown import ABSENT, formula, number, table, yes_or_no
from reproduce.study import BEFORE_RETURN, Study, case, exact_value

MEAN = "R=? [F s=3]"
OWN_CHANCE = Fraction(99, 100)
PRINTED_MEAN = "100.99"
# By α, the chance that the sampling measure gives to the outcome 1.
PRINTED_DEVIATIONS = {OWN_CHANCE: "995", Fraction(1, 100): "0.2", Fraction(1, 10**7): "3132"}
PRINTED_GAINS = "5000", "2.5e7"
# By the failed components of the first type, and the first jump: to that many, "b" for the single one, or any.
PRINTED_PATH_SETS = {(2, None): "ε", (1, 2): "2·ε²", (1, "b"): "ε²", (0, 1): "3·ε²", (0, "b"): "ε/3"}
PRINTED_CLAIMS = {"sfb": "unbounded", "bfb": "bounded", "zva-dominant": "vanishing"}


def two_outcomes(chance: Fraction) -> asymp.Model:
    """The cost is 1 with probability `chance`, and otherwise 10,000."""
    draw = asymp.Command("s=0", [(chance, {"s": 1}), (1 - chance, {"s": 2})])
    end = asymp.Command("s>0", [(1, {"s": 3})])
    return asymp.from_commands({"s": (0, 3)}, [draw, end], rewards={"x": "s=1 ? 1 : s=2 ? 10000 : 0"}, kind="dtmc")


def deviation(chance: Fraction) -> float:
    variance = asymp.check(two_outcomes(OWN_CHANCE), MEAN, proposal=two_outcomes(chance)).variance
    assert variance is not None
    return math.sqrt(variance)


def _two_outcomes_table() -> str:
    gain = deviation(OWN_CHANCE) / deviation(Fraction(1, 100))
    rows = [("Mean", PRINTED_MEAN, number(exact_value(two_outcomes(OWN_CHANCE), MEAN), 5))]
    for chance, printed in PRINTED_DEVIATIONS.items():
        rows.append(
            (
                f"Standard deviation, α = {number(chance, 2 if chance == OWN_CHANCE else 1)}",
                printed,
                number(deviation(chance), 5),
            )
        )
    rows.append(("Gain in accuracy, α = 0.01", PRINTED_GAINS[0], number(gain, 4)))
    rows.append(("Gain in computation, α = 0.01", PRINTED_GAINS[1], number(gain**2, 4)))
    return table(["Quantity", "Printed", "Exact"], rows)


def _gain_figure() -> Figure:
    best = OWN_CHANCE / Fraction(str(exact_value(two_outcomes(OWN_CHANCE), MEAN)))
    # The gain has a pole at the best α, so the points crowd towards it.
    offsets = [Fraction(1, 2**power) for power in range(1, 8)]
    chances = {Fraction(digit, 10**power) for power in range(1, 8) for digit in (1, 2, 5)}
    chances |= {best * (1 + sign * offset) for offset in offsets for sign in (-1, 1)}
    chances |= {Fraction(each, 1000) for each in (700, 900, 970, 990, 999)}
    figure, crude = Figure((6, 3.2), layout="constrained"), deviation(OWN_CHANCE)
    axes = figure.add_subplot(xlabel="α, the chance of the outcome 1", ylabel="crude variance / variance")
    gains = {chance: (crude / deviation(chance)) ** 2 for chance in sorted(chances)}
    axes.loglog([float(each) for each in gains], list(gains.values()))
    marked = [float(each) for each in PRINTED_DEVIATIONS], [gains[each] for each in PRINTED_DEVIATIONS]
    axes.plot(*marked, "o", label="the table's three measures")
    axes.axvline(float(best), color="grey", linestyle=":", label=f"zero variance, α = {number(best)}")
    axes.legend(frameon=False)
    return figure


def _leading(expression: sympy.Expr) -> sympy.Expr:
    return sympy.sympify(expression).as_leading_term(sympy.Symbol("eps"))


def _name(state: Mapping[str, int | bool]) -> str:
    return "F" if state["b"] or state["a"] == 3 else f"(0,{state['a']})"


def _chain_table() -> str:
    tables = [asymp.table(case("three_plus_one"), BEFORE_RETURN, method=method).rows for method in PRINTED_CLAIMS]
    rows = [
        (
            _name(first.state),
            _name(first.next) + (", the single one" if first.next["b"] else ""),
            *(formula(sympy.factor(each)) for each in (first.p, first.q, *(row.q for row in others))),
        )
        for first, *others in zip(*tables)
    ]
    return table(["From", "To", "Figure 3: p", "Figure 4: `sfb`", "Figure 5: `bfb`", "Figure 6: `zva-dominant`"], rows)


def path_sets(repairers: int | None) -> list[sympy.Expr]:
    """The leading terms of the probabilities that PRINTED_PATH_SETS names."""
    types = [asymp.ComponentType("a", 3, "eps", 1, repairers=repairers), asymp.ComponentType("b", 1, "eps*eps", 1)]
    model = asymp.from_components(types, "a=3 | b=1")
    states = asymp.expand(model, BEFORE_RETURN, states=True).states or ()
    values = {tuple(each.state.values()): each.coefficient * sympy.Symbol("eps") ** each.order for each in states}
    jumps = asymp.table(model, BEFORE_RETURN, method="crude").rows
    chances = {(*row.state.values(), *row.next.values()): row.p for row in jumps}
    found = []
    for down, jump in PRINTED_PATH_SETS:
        successor = (jump, 0) if isinstance(jump, int) else (down, 1)
        found.append(values[down, 0] if jump is None else _leading(chances[down, 0, *successor] * values[successor]))
    return found


def _path_sets_table() -> str:
    rows = [
        (f"(0,{down})", "any" if jump is None else "to F" if jump == "b" else f"to (0,{jump})", printed, *ours)
        for ((down, jump), printed), *ours in zip(
            PRINTED_PATH_SETS.items(), map(formula, path_sets(None)), map(formula, path_sets(1))
        )
    ]
    return table(["From", "First jump", "Printed", "Exact, repairs in parallel", "Exact, one repair at a time"], rows)


def _claims_table() -> str:
    rows = []
    for method, printed in PRINTED_CLAIMS.items():
        verdict = asymp.check(case("three_plus_one"), BEFORE_RETURN, method=method)
        term = verdict.relative_moment
        moment = formula(term.coefficient * sympy.Symbol("eps") ** term.order) if term else ABSENT
        rows.append((f"`{method}`", printed, yes_or_no(verdict.bounded), yes_or_no(verdict.vanishing), moment))
    return table(["Scheme", "Printed relative error", "Bounded", "Vanishing", "E[X²]/μ² as ε → 0"], rows)


def section(study: Study) -> str:
    return f"""\
## Strickland (1993)

*Optimal importance sampling for quick simulation of highly reliable Markovian systems.* It has no table.
Figure 1 is a curve. Figure 2 is a diagram of the model, and Figures 3 to 6 are diagrams with probabilities,
which our copy lacks. Nothing here is sampled.

### The example of Sections 2 and 3, and Figure 1

X is 1 with probability 0.99, and otherwise 10,000. The sampling measure gives 1 the probability α.

{_two_outcomes_table()}

The printed 3132 is the root of the second moment, without the squared mean taken off.

{study.picture("strickland-1", "The gain in computation against α", _gain_figure())}

### Example 1, and Figures 3 to 6

The model is `cases/three_plus_one.prism`, with repair rate 1 and ρ = 1/2. A state is (failed single components,
failed ones of the three), as in the paper's Section 5.

{_chain_table()}

The paper's optimal scheme never repairs. That is biased, so `zva-dominant` keeps the repair from (0,2).

{_claims_table()}

Section 5 lists the leading terms of the chance to fail before the return, by the first jump:

{_path_sets_table()}

The example lets all components be repaired at once, but its values are those of one repair at a time.
"""
