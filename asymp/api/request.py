"""The arguments that all commands share, checked and bound to a problem."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias, cast

from asymp import limits
from asymp.api.files import load
from asymp.api.keywords import ChainKeywords, ModelKeywords, Small, Values
from asymp.errors import InputError, UnsupportedError, suggestion
from asymp.formats.arguments import Names, closed_value, counting, listed, rational
from asymp.formats.properties import read_properties, with_references
from asymp.logic.ordinary import ordinary_problem
from asymp.model.binding import Parameters, bind_compound, constant_values, constants_of, rarity_of
from asymp.model.compound import Compound
from asymp.model.declarations import Model
from asymp.model.evaluation import fold
from asymp.model.expressions import Literal, Name
from asymp.model.printing import show, show_value
from asymp.model.problem import Problem
from asymp.model.properties import Property
from asymp.model.stages import Stages, stages_of
from asymp.statespace.constraints import note_violations
from asymp.structure.reduction import Reduction, reduced
from asymp.structure.trees.chain import after_draws, tree_chain
from asymp.structure.trees.graph import check_numbers
from sim.threads import available_cores

ModelLike: TypeAlias = Model | str | os.PathLike[str]
PropertyLike: TypeAlias = Property | str


def model_of(model: ModelLike) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"expected a model or the path of one, not {type(model).__name__}.")
    return model if isinstance(model, Model) else load(model)


def property_of(prop: PropertyLike, model: Model | None = None) -> Property:
    """Read a property, unless it is one already or the name of one that comes with `model`."""
    if isinstance(prop, Property):
        return prop
    own: dict[str, Property] = {each.name: each for each in model.properties if each.name} if model else {}
    if isinstance(prop, str) and (named := own.get(prop) or own.get(prop.strip('"'))):
        return named
    if model and own and isinstance(prop, str) and prop.isidentifier():
        declared = {each.name for kind in (model.constants, model.variables, model.formulas) for each in kind}
        if prop not in ("true", "false", *declared):
            raise InputError(f"{model.source} has no property named '{prop}'.{suggestion(prop, own)}")
    found = read_properties(prop, "<property>") if isinstance(prop, str) else ()
    if len(found) != 1:
        raise InputError(f'expected one property, such as P=? [F<=10 "fail"], not {prop!r}.')
    return found[0]


def threads_of(threads: int | None) -> int:
    return available_cores() if threads is None else min(counting(threads, "--threads"), 1024)


def settable(model: Model, prop: Property) -> dict[str, str]:
    """Map each name that `constants` accepts to the constant that it sets. A species A sets its initial amount A_0."""
    starts = {
        each.name: each.initial.name
        for each in model.variables
        if isinstance(each.initial, Name) and each.initial.name.rstrip("_") == f"{each.name}_0"
    }
    return {each.name: each.name for each in constants_of(model, prop)} | starts


def require_known(name: str, known: Iterable[str], model: Model, option: str) -> None:
    if name not in known:
        is_variable = any(variable.name == name for variable in model.variables)
        hint = " It is a variable: set it with --start." if is_variable else suggestion(name, known)
        raise InputError(f"{option} names '{name}', which is no constant of {model.source}.{hint}")


@dataclass(frozen=True)
class Request:
    """A model, a property and the checked keywords. `constants` holds the given values as text, for a result."""

    model: Model
    prop: Property
    parameters: Parameters
    constants: dict[str, str]
    reduce: bool = True
    # The integer constant that `rarity` names. The limit is then the one in which it grows.
    size: str | None = None

    def bound(self, keep: str) -> Problem:
        """Put in the constants. `keep` says which stay symbols: see `bind`."""
        asked = self.as_chain()
        problem, has_begun = ordinary_problem(asked.compound(keep)), asked.model.has_begun
        return problem if has_begun is None else after_draws(problem, has_begun)

    def as_chain(self, is_for_solve: bool = False) -> Request:
        """Return the request with commands in place of its fault tree, if it has one.

        `solve` has its own ways to deal with races, and with several states at time 0.
        """
        if self.model.tree is None:
            return self
        # Its kernels take a while to import.
        from asymp.structure.trees.surrogates import with_surrogates

        known = constant_values(self.model, self.prop, self.parameters, "nothing")
        check_numbers(self.model.tree, lambda number: fold(number, known))
        model = self.model if is_for_solve else with_surrogates(self.model, self.prop, self.parameters)
        model, races, _ = tree_chain(model, self.prop)
        if races and not is_for_solve:
            gates = " and ".join(f"'{each.name}'" for each in races[0].gates)
            race = f"{gates} may claim one spare at once, and get it as listed. solve checks whether that matters."
            model = replace(model, warnings=(*model.warnings, race))
        return replace(self, model=model)

    def compound(self, keep: str) -> Compound:
        """As `bound`, for a property that may be more than one quantity from one state."""
        model = self.as_chain().model
        if model.has_begun is not None and self.prop.quantity is None:
            raise UnsupportedError(
                "a tree with constant probabilities takes only a plain P, T or S property."
                " Ask for each value by itself."
            )
        compound = bind_compound(model, self.prop, self.parameters, keep)
        note_violations(compound)
        return compound

    def stages(self) -> Stages | None:
        """Return the problem in stages, if an event at a fixed time bears on it."""
        return stages_of(self.compound("nothing")) if self.model.timed_events else None

    def reduction(self, problem: Problem, drop: bool = True) -> Reduction:
        """Reduce a problem of this request, unless the user has asked for the chain as written."""
        return reduced(problem, drop) if self.reduce else Reduction(problem, problem, problem)

    def with_small_rates(self, keeps_symbols: bool = False) -> Request:
        """Return the request itself if it has an ε. Otherwise pick its small rates, or refuse if none stand out."""
        from asymp.symbolic.small_rates import with_small_rates

        if rarity_of(constants_of(self.model, self.prop), self.parameters):
            return self
        chain, is_tree = self.as_chain().model, self.model.tree is not None
        model, prop, parameters = with_small_rates(chain, self.prop, self.parameters, keeps_symbols, is_tree)
        return replace(self, model=model, prop=prop, parameters=parameters)

    def with_parameters(self, **changes: Any) -> Request:
        return replace(self, parameters=replace(self.parameters, **changes))

    def with_constants(self, constants: Values) -> Request:
        """Return the request with these further values. They replace earlier ones of the same name."""
        targets, given, shown = settable(self.model, self.prop), dict(self.parameters.given), dict(self.constants)
        for name, value in (constants or {}).items():
            require_known(str(name), targets, self.model, "-c")
            given[targets[str(name)]] = found = closed_value(value, f"the value of {name}")
            shown[str(name)] = show_value(found.value) if isinstance(found, Literal) else show(found)
        return replace(self.with_parameters(given=given), constants=shown)

    def header(self, problem: Problem | None, *warnings: str) -> dict[str, Any]:
        """Return the fields that every result has."""
        notes = (*(problem.notes if problem else ()), *warnings)
        return {
            "property": self.prop.text,
            "name": self.prop.name,
            "constants": self.constants,
            "warnings": tuple(dict.fromkeys(notes)),
            "start": {name: show(value) for name, value in self.parameters.start.items()},
            "reductions": problem.origin.lines if problem and problem.origin else (),
            "_symbols": problem.symbols if problem else (),
        }


@contextmanager
def requested(model: ModelLike, prop: PropertyLike, keywords: ChainKeywords, free: Names = None) -> Iterator[Request]:
    """Put the call's limits in force, and yield its request. Reading the model counts against the limits too."""
    with limits.applied(keywords.get("limits")):
        yield request_of(model, prop, keywords, free)


def request_of(model: ModelLike, prop: PropertyLike, keywords: ChainKeywords, free: Names = None) -> Request:
    """Read the model and the property, and check the keywords against them."""
    model, given = model_of(model), cast(ModelKeywords, keywords)
    prop = with_references(property_of(prop, model), model)
    if prop.error:
        raise prop.error
    if not isinstance(reduce := given.get("reduce", True), bool):
        raise InputError(f"reduce must be True or False, not {reduce!r}.")
    asked = Request(model, prop, Parameters(), {}, reduce).with_constants(given.get("constants"))
    rarity, orders = given.get("rarity"), _small_orders(given.get("small"))
    if rarity is not None and orders:
        raise InputError("give --rarity or --small, not both.")
    types = {each.name: each.type for each in constants_of(model, prop)}
    if isinstance(rarity, str) and types.get(rarity) == "int":
        asked, rarity = replace(asked, size=rarity), None
    for option, chosen in (("--small", orders), ("--rarity", listed(rarity)), ("--free", listed(free))):
        for name in chosen:
            require_known(name, types, model, option)
            if types[name] == "bool" or (types[name] == "int" and option != "--free"):
                hint = f" To let it grow, use --rarity {name}." * (types[name] == "int")
                raise InputError(
                    f"{option} needs a constant of type double, and '{name}' has type {types[name]}.{hint}"
                )
    start = {str(name): closed_value(each, f"the start of {name}") for name, each in (given.get("start") or {}).items()}
    return asked.with_parameters(rarity=rarity, small=orders, free=tuple(listed(free)), start=start)


def request(model: ModelLike, prop: PropertyLike, constants: Values = None, start: Values = None) -> Request:
    """A short form of `request_of`, for code that has no keywords to pass on."""
    return request_of(model, prop, {"constants": constants, "start": start})


def _small_orders(small: Small) -> dict[str, Fraction]:
    if not isinstance(small, Mapping):
        small = {name.strip(): order or 1 for name, _, order in (each.partition(":") for each in listed(small))}
    orders = {str(name): rational(order, f"the order of {name}") for name, order in small.items()}
    for name in (name for name, order in orders.items() if order <= 0):
        raise InputError(f"--small needs a positive order for '{name}'.")
    return orders
