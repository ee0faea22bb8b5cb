"""Take out of an SBML document what cannot change the chain, so that it is no reason to refuse the file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import libsbml

from asymp.errors import AsympError, InputError, Location, UnsupportedError
from asymp.formats.mathml import MathReader
from asymp.model.expressions import Name

# libsbml may call these required. The first two only draw a model, and the others are dealt with.
_UNDERSTOOD = ("layout", "render", "comp", "l3v2extendedmath")


def without_packages(document: Any, source: str) -> None:
    """Flatten submodels. Refuse any other package that says it changes the meaning of the model."""
    where = Location(source)
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if (name := plugin.getPackageName()) not in _UNDERSTOOD and document.getPackageRequired(name):
            raise UnsupportedError(f"the SBML package '{name}' is not supported. Export the model as core SBML.", where)
    composed = document.getModel().getPlugin("comp")
    if composed is None or not composed.getNumSubmodels():
        return
    if document.getPlugin("comp").getNumExternalModelDefinitions():
        raise UnsupportedError("external model definitions are not supported. Flatten the model into one file.", where)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        last = document.getError(document.getNumErrors() - 1)
        cause = " ".join(last.getMessage().split())[-300:] if last else "no cause is given."
        raise InputError(f"the submodels cannot be flattened: {cause}", where)


def math_nodes(root: Any) -> Iterator[Any]:
    waiting = [root] if root is not None else []
    while waiting:
        yield (node := waiting.pop())
        waiting += map(node.getChild, range(node.getNumChildren()))


def names_in(element: Any) -> set[str]:
    nodes = math_nodes(element.getMath() if element is not None else None)
    return {each.getName() for each in nodes if each.getType() == libsbml.AST_NAME}


def _is_readable(sbml: Any, element: Any) -> bool:
    functions = {each.getId(): each for each in sbml.getListOfFunctionDefinitions()}
    try:
        MathReader(functions, Name, Location("")).read(element.getMath())
    except AsympError:
        return False
    return not isinstance(element, libsbml.RateRule) and not any(map(sbml.getReaction, names_in(element)))


def _read_by_the_chain(sbml: Any, definitions: dict[str, list[Any]]) -> set[str]:
    waiting = [each.getId() for each in sbml.getListOfCompartments()]
    for reaction in sbml.getListOfReactions():
        waiting += names_in(reaction.getKineticLaw())
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            waiting += (each.getSpecies(), each.getId())
    for event in sbml.getListOfEvents():
        for each in (event.getTrigger(), *event.getListOfEventAssignments()):
            waiting += names_in(each)
        waiting += (each.getVariable() for each in event.getListOfEventAssignments())
    waiting += (name for rule in sbml.getListOfRules() if rule.isAlgebraic() for name in names_in(rule))
    needed = set[str]()
    for name in waiting:
        if name not in needed:
            needed.add(name)
            waiting += (used for each in definitions.get(name, ()) for used in names_in(each))
    return needed


def without_unread(sbml: Any) -> list[str]:
    """Remove each quantity that cannot be read and that no rate depends on, and return their names."""
    definitions: dict[str, list[Any]] = {}
    for each in sbml.getListOfRules():
        definitions.setdefault(each.getVariable(), []).append(each)
    for each in sbml.getListOfInitialAssignments():
        definitions.setdefault(each.getSymbol(), []).append(each)
    needed = _read_by_the_chain(sbml, definitions) | {""}
    unread = {name: own for name, own in definitions.items() if name not in needed}
    dropped = {name for name, own in unread.items() if not all(_is_readable(sbml, each) for each in own)}
    infinite = (x.getId() for x in sbml.getListOfParameters() if x.isSetValue() and not math.isfinite(x.getValue()))
    dropped |= set(infinite) - needed - definitions.keys()
    while more := {name for name in unread.keys() - dropped if any(names_in(x) & dropped for x in unread[name])}:
        dropped |= more
    for name in dropped:
        for remove in (
            sbml.removeRuleByVariable,
            sbml.removeInitialAssignment,
            sbml.removeParameter,
            sbml.removeSpecies,
        ):
            remove(name)
    return sorted(dropped)
