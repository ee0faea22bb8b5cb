"""The expressions of the Open-PSA format: numbers, and the laws of basic events."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from asymp.errors import InputError, UnsupportedError
from asymp.formats.syntax import number
from asymp.formats.xml_elements import Element
from asymp.model.expressions import ONE, Expr, Literal, Name, Op, joined, op
from asymp.model.trees import Event

_NUMBER = re.compile(r"([-+]?)((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", re.ASCII)
_TIME = "system-mission-time"
_LAWS = {"exponential": 2, "GLM": 4, "Weibull": 4}


def _minus(left: Expr, right: Expr) -> Expr:
    return op("+", left, op("neg", right))


def _decayed(exponent: Expr) -> Expr:
    return _minus(ONE, op("exp", op("neg", exponent)))


def _real(value: Expr) -> Expr:
    """The power of two integers would be an integer."""
    return op("*", Literal(Fraction(1)), value)


# For each tag and number of operands, what it computes. None stands for any number.
_OPERATIONS: dict[tuple[str, int | None], Any] = {
    ("add", None): lambda *terms: joined("+", terms),
    ("mul", None): lambda *factors: joined("*", factors),
    ("sub", None): lambda *terms: reduce(_minus, terms),
    ("div", None): lambda *terms: reduce(lambda left, right: op("/", left, right), terms),
    ("min", None): lambda *terms: joined("min", terms),
    ("max", None): lambda *terms: joined("max", terms),
    ("mean", None): lambda *terms: op("/", joined("+", terms), Literal(len(terms))),
    ("neg", 1): lambda x: op("neg", x),
    ("abs", 1): lambda x: op("max", x, op("neg", x)),
    ("exp", 1): lambda x: op("exp", x),
    ("log", 1): lambda x: op("ln", x),
    ("log10", 1): lambda x: op("log", x, Literal(10)),
    ("sqrt", 1): lambda x: op("pow", x, Literal(Fraction(1, 2))),
    ("pow", 2): lambda x, y: op("pow", _real(x), y),
    ("exponential", 2): lambda rate, time: _decayed(op("*", rate, time)),
    ("Weibull", 4): lambda scale, shape, delay, time: _decayed(
        op("pow", op("/", op("max", _minus(time, delay), Literal(0)), scale), shape)
    ),
    ("GLM", 4): lambda start, rate, repair, time: op(
        "+",
        start,
        op(
            "*",
            _minus(op("/", rate, op("+", rate, repair)), start),
            _decayed(op("*", op("+", rate, repair), time)),
        ),
    ),
}
# The mean of each random deviate.
_DEVIATES: dict[tuple[str, int | None], Any] = {
    ("uniform-deviate", 2): lambda low, high: op("/", op("+", low, high), Literal(2)),
    ("normal-deviate", 2): lambda mean, _: mean,
    ("lognormal-deviate", 3): lambda mean, *_: mean,
    ("lognormal-deviate", 2): lambda mu, sigma: op("exp", op("+", mu, op("/", op("*", sigma, sigma), Literal(2)))),
    ("gamma-deviate", 2): lambda shape, scale: op("*", shape, scale),
    ("beta-deviate", 2): lambda alpha, beta: op("/", alpha, op("+", alpha, beta)),
}

# Finds a parameter from a reference in a scope. Returns its constant's name, its expression and its own scope.
Lookup = Callable[[Element, tuple[str, ...]], tuple[str, Element, tuple[str, ...]]]


class Values:
    def __init__(self, parameter: Lookup) -> None:
        self._parameter = parameter
        self.warnings: list[str] = []

    def number(self, element: Element, scope: tuple[str, ...]) -> Expr:
        """Read an expression that does not depend on the mission time."""
        tag, where = element.tag, element.where
        if tag in ("float", "int"):
            if not (match := _NUMBER.fullmatch(text := element.required("value"))):
                raise InputError(f"'{text}' is not a number.{' Decimals need a point.' * (',' in text)}", where)
            value = Literal(number(match[2], where))
            return Op("neg", (value,), where) if match[1] == "-" else value
        if tag == "parameter":
            if self.depends_on_time(element, scope):
                return self.number(*self._followed(element, scope))
            return Name(self._parameter(element, scope)[0], where)
        if tag == _TIME:
            raise UnsupportedError(
                "the mission time can only be the last argument of an event's <exponential>, <GLM> or <Weibull>."
                " Give the value as a parameter instead.",
                where,
            )
        functions, count = _OPERATIONS | _DEVIATES, len(element.children)
        if all(tag != name for name, _ in functions):
            raise UnsupportedError(f"the expression <{tag}> is not supported. Give its value as a <float>.", where)
        if not count or not (function := functions.get((tag, count)) or functions.get((tag, None))):
            raise InputError(f"<{tag}> cannot have {count} arguments.", where)
        if (tag, count) in _DEVIATES:
            self.warnings.append("each random deviate is replaced by its mean, so the answer is a point value.")
        return function(*(self.number(child, scope) for child in element.children))

    def _followed(self, element: Element, scope: tuple[str, ...]) -> tuple[Element, tuple[str, ...]]:
        while element.tag == "parameter":
            _, element, scope = self._parameter(element, scope)
        return element, scope

    def depends_on_time(self, element: Element, scope: tuple[str, ...], above: Sequence[str] = ()) -> bool:
        if element.tag != "parameter":
            return element.tag == _TIME or any(self.depends_on_time(each, scope, above) for each in element.children)
        name, value, scope = self._parameter(element, scope)
        if name in above:
            raise InputError(f"cyclic definition: {' uses '.join([*above[above.index(name) :], name])}.", element.where)
        return self.depends_on_time(value, scope, (*above, name))

    def event(self, name: str, element: Element, scope: tuple[str, ...]) -> Event:
        """Read the expression for the probability that an event holds at the mission time."""
        where = element.where
        if not self.depends_on_time(element, scope):
            return Event(name, probability=self.number(element, scope), where=where)
        law, scope = self._followed(element, scope)
        if len(law.children) != _LAWS.get(law.tag) or self._followed(law.children[-1], scope)[0].tag != _TIME:
            raise UnsupportedError(
                f"the law <{law.tag}> of '{name}' is not supported. An event that depends on the mission time must be"
                " <exponential>, <GLM> or <Weibull>, with that time as its last argument.",
                law.where,
            )
        first, *others = (self.number(child, scope) for child in law.children[:-1])
        if law.tag == "Weibull":
            return Event(name, lifetime="weibull", parameters=(others[0], first, others[1]), where=where)
        if law.tag == "GLM":
            return Event(name, probability=first, rate=others[0], repair=others[1], where=where)
        return Event(name, rate=first, where=where)
