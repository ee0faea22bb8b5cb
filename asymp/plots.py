"""The report's plots. Each function draws on `ax`, or on new axes of pyplot, and returns the axes.

`constants`, `rarity`, `small`, `start` and `limits` are as for the commands. Lines carry labels, and their data are
the values, unless these lie beyond 1e±200: the axis label then says what is drawn instead.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Protocol

from matplotlib.axes import Axes

from asymp import limits as limiting
from asymp.figures import densities as _densities
from asymp.figures.subject import Subject

# isort: split
from asymp.api.request import ModelLike, Names, PropertyLike, Small, Values, listed
from asymp.limits import Limits

__all__ = ["densities"]


class _Data(Protocol):
    @property
    def notes(self) -> tuple[str, ...]: ...

    def draw(self, ax: Axes) -> None: ...


def _drawn(compute: Callable[[], _Data], limits: Limits | None, ax: Axes | None) -> Axes:
    with limiting.applied(limits):
        data = compute()
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    data.draw(ax)
    for note in data.notes:
        warnings.warn(note, stacklevel=3)
    return ax


def densities(
    model: ModelLike,
    property: PropertyLike,
    *,
    state: Values = None,
    next: Values = None,
    methods: Names = _densities.METHODS,
    constants: Values = None,
    rarity: str | None = None,
    small: Small = None,
    start: Values = None,
    limits: Limits | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The density of leaving `state` after the sojourn δ, with the whole horizon left (de Boer et al. 2007).

    There is a line for each method and successor, or only for the successor `next`, with a label such as
    "monomial to (a=1, b=0)". `state` names the variables that differ from the start, and `next` those that
    differ from `state`. Only the jump from the start is forced.
    """

    def compute() -> _Data:
        schemes = _densities.Schemes(Subject.of(model, property, constants, rarity, small, start), listed(methods))
        source = schemes.state(state, schemes.problem.initial, "state")
        return schemes.at(source, None if next is None else schemes.state(next, source, "next"))

    return _drawn(compute, limits, ax)
