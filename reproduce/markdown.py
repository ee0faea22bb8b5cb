"""Tables and numbers for the page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import SupportsFloat

import sympy

ABSENT = "–"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def number(value: SupportsFloat | None, digits: int = 3) -> str:
    if value is None:
        return ABSENT
    value = float(value)
    if value in (0, math.inf):
        return "∞" if value else "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < digits:
        return f"{value:.{digits - 1 - int(exponent)}f}"
    return f"{mantissa}e{int(exponent)}"


def formula(expression: sympy.Expr, rarity: str = "ε") -> str:
    text = str(expression).replace("**2", "²").replace("**3", "³").replace("**", "^")
    return text.replace("eps", rarity).replace("*", "·").replace("-", "−")


def yes_or_no(holds: bool | None) -> str:
    return {True: "yes", False: "no", None: "undecided"}[holds]
