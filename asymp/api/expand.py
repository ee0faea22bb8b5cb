"""The series in the rarity."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction

import sympy
from flint import arb

from asymp import limits as limiting
from asymp.api.request import ModelLike, Names, PropertyLike, Request, Small, Values, closed_value, counting, request
from asymp.api.results import Expansion, Path, StateOrder, Term
from asymp.api.symbolic_time import with_symbolic_time
from asymp.errors import InputError, suggestion
from asymp.formats.python_values import Formula
from asymp.limits import Limits
from asymp.model.binding import SYNTHETIC_RARITY
from asymp.model.evaluation import fold, sign
from asymp.model.expressions import FALSE, ZERO, Expr, Literal, name_set, op
from asymp.model.printing import show
from asymp.model.properties import horizon_of
from asymp.output import formulas
from asymp.output.decimals import to_mpmath
from asymp.symbolic.dominance import approach
from asymp.symbolic.expansion import Expander, Terms
from asymp.symbolic.formulas import evaluate, from_tree
from asymp.symbolic.paths import DominantPaths, dominant_paths
from asymp.symbolic.region import on_enough_states
from asymp.symbolic.state_orders import state_orders

_NOT_SMALL = 0.1
_MOST_SIDES = 5
NO_TRUTH = "expand gives the value, and not the truth of the bound. Use solve for that."


def expand(
    model: ModelLike,
    property: PropertyLike,
    *,
    terms: int = 1,
    free: Names = None,
    states: bool = False,
    paths: int = 10,
    constants: Values = None,
    rarity: str | None = None,
    small: Small = None,
    start: Values = None,
    limits: Limits | None = None,
) -> Expansion:
    """The first `terms` non-zero terms of the quantity's series in ε, and its `paths` likeliest dominant paths.

    The constants in `free` and `small`, and all that have no value, stay symbols. With `states`,
    each state's order and coefficients are listed too.
    """
    with limiting.applied(limits):
        asked = request(model, property, constants, start, rarity, small, free)
        return _expand(asked, counting(terms, "--terms"), states, counting(paths, "--paths", 0))


def _expand(asked: Request, count: int, with_states: bool, most_paths: int) -> Expansion:
    problem, horizon = with_symbolic_time(asked)
    if sign(problem.values.get(problem.rarity or "", ZERO)) < 0:
        raise InputError(f"the rarity '{problem.rarity}' is negative.")
    expander = Expander(problem)
    chain, weights = expander.chain, expander.weights
    values = {sympy.Symbol(name): from_tree(value) for name, value in problem.values.items()}
    has_values = len(values) == len(problem.symbols)
    found = expander.terms(count, with_following=has_values)
    is_infinite = any(coefficient == sympy.oo for _, coefficient in found.terms)

    def find_paths() -> DominantPaths:
        way = approach(chain, weights) if found.terms and not is_infinite else None
        return dominant_paths(way, most_paths) if way else DominantPaths()

    dominant = on_enough_states(chain, weights, find_paths)
    listed = None
    if with_states:
        chain.explore_all()
        listed = tuple(
            StateOrder(
                state=problem.named(each.state),
                order=math.inf if each.order is None else each.order,
                coefficient=each.coefficient.xreplace(horizon),
                A=each.by_length,
                A_is_complete=each.is_complete,
            )
            for each in weights.retrying(lambda: state_orders(chain, weights))
        )
    rarity = sympy.Symbol(problem.rarity)
    # With --small, the constants carry the orders themselves and ε is 1.
    shown_rarity = None if problem.rarity == SYNTHETIC_RARITY else rarity
    terms = tuple(Term(order, coefficient.xreplace(horizon)) for order, coefficient in found.terms)
    formula, in_time = (
        sympy.Add(*(coefficient * (shown_rarity or 1) ** sympy.Rational(order) for order, coefficient in each))
        for each in ([(term.order, term.coefficient) for term in terms], found.terms)
    )
    value, following, warnings = _values(found, rarity, values, is_infinite) if has_values else (None, None, [])
    sides = {f"{show(node)} = {show(side)}": op("=", node, side) for node, side in weights.sides.items()}
    conditions = dict(sides)
    if found.least_steps and (steps := horizon_of(problem.quantity)):
        conditions[f"{show(steps)} ≥ {found.least_steps}"] = op(">=", steps, Literal(found.least_steps))
    if has_values and (failure := _failure(conditions, problem.values)):
        value, following, warnings = None, None, [failure]
    if found.is_from_a_region:
        warnings.append(
            f"the chain is too large to explore whole, so the formula assumes that {found.assumptions[-1]}."
        )
    if len(terms) < count and found.remainder is not None:
        warnings.append(f"there is no further term below order {found.remainder}, where the search ended.")
    if problem.threshold:
        warnings.append(NO_TRUTH)
    short = [(order, formulas.rounded(coefficient)) for order, coefficient in found.terms]
    return Expansion(
        **asked.header(problem, *warnings),
        terms=terms,
        remainder=found.remainder,
        is_exact=found.remainder is None,
        formula=formula,
        latex=formulas.series(
            [(term.order, term.coefficient) for term in terms], found.remainder, shown_rarity, as_latex=True
        ),
        rarity=problem.rarity or "",
        value=None if value is None else to_mpmath(value),
        next_term_value=None if following is None else to_mpmath(following),
        assumptions=(*found.assumptions, *itertools.islice(sides, _MOST_SIDES)),
        sensitivities=_sensitivities(found, shown_rarity, horizon) if found.terms and not is_infinite else {},
        paths=tuple(
            Path(
                states=tuple(map(problem.named, path.states)),
                actions=path.actions,
                cycles=tuple(tuple(map(problem.named, cycle)) for cycle in path.cycles),
                share=_number(path.share, values),
                share_formula=path.share.xreplace(horizon),
            )
            for path in dominant.paths
        ),
        path_count=dominant.count,
        states=listed,
        _text=formulas.series(found.terms, found.remainder, shown_rarity),
        _rounded="" if short == found.terms else formulas.series(short, found.remainder, shown_rarity),
        _in_time=in_time,
        _values=problem.values,
        _conditions=conditions,
        _edges=tuple(
            (problem.named(source), problem.named(target), action) for source, target, action in dominant.edges
        ),
    )


def _failure(conditions: Mapping[str, Expr], values: Mapping[str, Expr]) -> str | None:
    """Says which of the conditions is false at these values. One that they leave open is not."""
    failed = next((text for text, holds in conditions.items() if fold(holds, values) == FALSE), None)
    return failed and f"the series assumes {failed}, which fails at these values."


def _number(formula: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> float | None:
    ball = evaluate(formula, values) if formula.free_symbols <= values.keys() else None
    return None if ball is None else float(ball)


def _values(
    found: Terms, rarity: sympy.Symbol, values: Mapping[sympy.Symbol, sympy.Expr], is_infinite: bool
) -> tuple[arb | None, arb | None, list[str]]:
    """The series' value, that of its next term, and warnings."""

    def total(terms: list[tuple[Fraction, sympy.Expr]]) -> arb | None:
        return evaluate(
            sympy.Add(*(coefficient * rarity ** sympy.Rational(order) for order, coefficient in terms)), values
        )

    if is_infinite:
        return arb(math.inf), None, []
    if (value := total(found.terms)) is None:
        return (
            None,
            None,
            ["the formula is undefined at these values, where an assumption fails. Give them without --free."],
        )
    following = total([found.following]) if found.following else None
    if following is None or not abs(following) > _NOT_SMALL * abs(value):
        return value, following, []
    size = f"{float(abs(following / value)):.2g} times the sum so far" if value != 0 else "all there is"
    return (
        value,
        following,
        [f"the next term is not small: it is {size}. The rarity is too large, or the time too long."],
    )


def _sensitivities(
    found: Terms, rarity: sympy.Symbol | None, horizon: Mapping[sympy.Symbol, sympy.Expr]
) -> dict[str, sympy.Expr]:
    """∂ ln(leading term) / ∂ ln(parameter)."""
    order, coefficient = found.terms[0]
    factors = [
        factor.as_base_exp() if factor.is_Pow and factor.exp.is_Number else (factor, 1)
        for factor in sympy.Mul.make_args(coefficient)
    ]
    slopes = {rarity.name: sympy.Rational(order)} if rarity else {}
    for symbol in sorted(coefficient.free_symbols - horizon.keys(), key=str):
        parts = (power * symbol * base.diff(symbol) / base for base, power in factors if base.has(symbol))
        slopes[symbol.name] = sympy.Add(*parts).xreplace(horizon)
    return slopes


def value_of(expansion: Expansion, constants: Mapping[str, Formula], digits: int) -> arb:
    given = dict(expansion._values)
    assumed = (name for each in expansion._conditions.values() for name in name_set(each))
    known = {*(symbol.name for symbol in expansion._in_time.free_symbols), *given, *assumed}
    for name, value in constants.items():
        if str(name) not in known:
            raise InputError(f"the formula has no symbol '{name}'.{suggestion(str(name), known)}")
        given[str(name)] = closed_value(value, f"the value of {name}")
    if failure := _failure(expansion._conditions, given):
        raise InputError(failure)
    values = {sympy.Symbol(name): from_tree(value) for name, value in given.items()}
    for symbol in expansion._in_time.free_symbols - values.keys():
        raise InputError(f"the formula needs a value for '{symbol}'.")
    if expansion._in_time == sympy.oo:
        return arb(math.inf)
    if (found := evaluate(expansion._in_time, values, 4 * counting(digits, "digits") + 8)) is None:
        raise InputError("the formula is undefined at these values.")
    return found
