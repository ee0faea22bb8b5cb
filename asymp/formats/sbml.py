"""SBML Levels 2 and 3 to a model, in which each species counts molecules."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import libsbml

from asymp import limits
from asymp.errors import InputError, Location, UnsupportedError, suggestion
from asymp.formats.mathml import MathReader, decimal
from asymp.formats.reactions import directions, reaction_command, species_reward, species_variable
from asymp.model.declarations import Command, Constant, Definition, Model, Module
from asymp.model.expressions import Expr, Name, Op, map_names, op, substitute, unused_name, written_number
from asymp.model.validation import expansions, validated

# These change how a model is drawn, and not what it means.
_HARMLESS_PACKAGES = {"layout", "render", "groups", "l3v2extendedmath"}


def _check_xml(text: str, source: str) -> None:
    """Refuse what could make the XML reader fetch something, or exhaust its stack."""
    parser, depth = expat.ParserCreate(), 0

    def here() -> Location:
        return Location(source, parser.CurrentLineNumber)

    def refuse_doctype(*_: object) -> None:
        raise UnsupportedError("a DOCTYPE and its entities are not supported in SBML. Remove it.", here())

    def descend(step: int) -> None:
        nonlocal depth
        depth += step
        if depth > limits.current().nesting:
            raise limits.exceeded("nesting", "the XML is nested too deeply", here())

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = lambda *_: descend(1), lambda _: descend(-1)
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        where = Location(source, error.lineno, error.offset + 1)
        raise InputError(f"the XML is not well-formed: {expat.ErrorString(error.code)}.", where) from None


def read_sbml(text: str, source: str) -> Model:
    # The text has been decoded already, whatever encoding it declares.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    _check_xml(text, source)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        # A missing attribute such as `fast` is common and harmless; those that matter are checked below.
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not re.search(
            "required attribute|is missing", error.getMessage()
        ):
            message = (
                " ".join(error.getMessage().split("Reference:")[-1].split("\n", 1)[-1].split())
                or error.getShortMessage()
            )
            raise InputError(f"invalid SBML: {message[:300]}", Location(source, error.getLine()))
    if document.getModel() is None:
        raise InputError("the file holds no SBML model.", Location(source))
    if document.getLevel() < 2:
        raise UnsupportedError("SBML Level 1 is not supported. Convert it to Level 2 or 3.", Location(source))
    for package in (document.getPlugin(index).getPackageName() for index in range(document.getNumPlugins())):
        if package not in _HARMLESS_PACKAGES:
            raise UnsupportedError(f"the SBML package '{package}' is not supported.", Location(source))
    return _Reader(document.getModel(), source).model()


class _Reader:
    def __init__(self, sbml: Any, source: str) -> None:
        self._sbml, self._source = sbml, source
        self._refuse_unsupported()
        self._functions = {each.getId(): each for each in sbml.getListOfFunctionDefinitions()}
        self._species = {each.getId(): each for each in sbml.getListOfSpecies()}
        self._quantities = {each.getId(): each for each in (*sbml.getListOfCompartments(), *sbml.getListOfParameters())}
        self._reactions = {each.getId(): each for each in sbml.getListOfReactions()}
        self._rules = {each.getVariable(): each for each in sbml.getListOfRules()}
        self._assignments = {each.getSymbol(): each for each in sbml.getListOfInitialAssignments()}
        declared = (
            *sbml.getListOfSpecies(),
            *sbml.getListOfCompartments(),
            *sbml.getListOfParameters(),
            *sbml.getListOfReactions(),
        )
        counts = Counter(each.getId() for each in declared)
        for each in declared:
            if counts[each.getId()] > 1 or not each.getId():
                raise InputError(f"the id '{each.getId()}' is missing or declared twice.", self._where(each))
        for name, each in (*self._rules.items(), *self._assignments.items()):
            if name not in self._species and name not in self._quantities:
                what = "varying stoichiometry is not supported, and nothing else"
                raise UnsupportedError(f"{what} is named '{name}'.", self._where(each))
        self._taken = set(counts)
        self._counted = [
            name for name, each in self._species.items() if name not in self._rules and not _is_fixed(each)
        ]
        self._starts = {name: self._fresh(f"{name}_0") for name in self._counted}

    def _where(self, element: Any) -> Location:
        return Location(self._source, element.getLine())

    def _fresh(self, name: str) -> str:
        name = unused_name(name, self._taken)
        self._taken.add(name)
        return name

    def _refuse_unsupported(self) -> None:
        sbml, rules = self._sbml, list(self._sbml.getListOfRules())
        reactions = list(sbml.getListOfReactions())
        references = [
            each for reaction in reactions for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        ]
        for construct, found in (
            ("events", list(sbml.getListOfEvents())),
            ("rate rules", [rule for rule in rules if rule.isRate()]),
            ("algebraic rules", [rule for rule in rules if rule.isAlgebraic()]),
            ("constraints", list(sbml.getListOfConstraints())),
            ("fast reactions", [reaction for reaction in reactions if reaction.isSetFast() and reaction.getFast()]),
            ("conversion factors", [each for each in (sbml, *sbml.getListOfSpecies()) if each.isSetConversionFactor()]),
            ("stoichiometryMath elements", [each for each in references if each.isSetStoichiometryMath()]),
        ):
            if found:
                raise UnsupportedError(f"SBML {construct} are not supported.", self._where(found[0]))

    def _volume(self, species: Any) -> Expr | None:
        """What a species' amount is divided by when a formula names it."""
        compartment = self._sbml.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"the species '{species.getId()}' lies in no known compartment.", self._where(species))
        if species.getLevel() > 2 and not species.isSetHasOnlySubstanceUnits():
            raise InputError(f"the species '{species.getId()}' lacks hasOnlySubstanceUnits.", self._where(species))
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_amount else Name(compartment.getId(), self._where(species))

    def _math(self, element: Any, local: dict[str, str] | None = None) -> Expr:
        where = self._where(element)

        def symbol(name: str) -> Expr:
            if local and name in local:
                return Name(local[name], where)
            if name in self._species and (volume := self._volume(self._species[name])):
                return op("/", Name(name, where), volume)
            if name in self._reactions:
                raise UnsupportedError(f"the use of the reaction '{name}' as a number is not supported.", where)
            return Name(name, where)

        return MathReader(self._functions, symbol, where).read(element.getMath())

    def _assigned(self, name: str, element: Any) -> Expr:
        """A rule or initial assignment, which for a species gives its amount."""
        volume = self._volume(self._species[name]) if name in self._species else None
        return op("*", self._math(element), volume) if volume else self._math(element)

    def _declared_value(self, element: Any) -> Expr | None:
        where = self._where(element)
        if isinstance(element, libsbml.Species):
            if element.isSetInitialConcentration():
                return op(
                    "*",
                    written_number(decimal(element.getInitialConcentration(), where)),
                    Name(element.getCompartment(), where),
                )
            return written_number(decimal(element.getInitialAmount(), where)) if element.isSetInitialAmount() else None
        if isinstance(element, libsbml.Compartment):
            return written_number(decimal(element.getSize(), where)) if element.isSetSize() else None
        return written_number(decimal(element.getValue(), where)) if element.isSetValue() else None

    def model(self) -> Model:
        formulas = [
            Definition(name, self._assigned(name, rule), self._where(rule)) for name, rule in self._rules.items()
        ]
        expanded, constants = expansions(formulas), []
        for name, element in (self._quantities | self._species).items():
            if name not in self._rules:
                value = (
                    self._assigned(name, self._assignments[name])
                    if name in self._assignments
                    else self._declared_value(element)
                )
                if value is not None:
                    value = map_names(
                        substitute(value, expanded),
                        lambda used: Name(self._starts.get(used.name, used.name), used.where),
                    )
                if name in self._starts:
                    constants.append(
                        Constant(
                            self._starts[name],
                            "int",
                            value and Op("whole", (value,), self._where(element)),
                            self._where(element),
                        )
                    )
                else:
                    constants.append(Constant(name, "double", value, self._where(element)))
        commands = [
            each for reaction in self._reactions.values() for each in self._commands(reaction, expanded, constants)
        ]
        variables = [
            species_variable(name, Name(self._starts[name]), self._where(self._species[name])) for name in self._counted
        ]
        return validated(
            Model(
                kind="ctmc",
                modules=(Module("reactions", tuple(variables), tuple(commands)),),
                constants=tuple(constants),
                formulas=tuple(formulas),
                rewards=tuple(map(species_reward, self._species)),
                source=self._source,
            )
        )

    def _stoichiometry(self, references: Any) -> Counter[str]:
        counts: Counter[str] = Counter()
        for reference in references:
            name, amount, where = reference.getSpecies(), reference.getStoichiometry(), self._where(reference)
            if name not in self._species:
                raise InputError(f"unknown species '{name}'.{suggestion(name, self._species)}", where)
            if not (amount.is_integer() and amount >= 0):
                raise UnsupportedError(f"the stoichiometry of '{name}' must be a whole number, not {amount}.", where)
            if name in self._rules and not _is_fixed(self._species[name]):
                raise InputError(f"'{name}' is changed by both a rule and a reaction.", where)
            counts[name] += int(amount)
        return counts

    def _commands(self, reaction: Any, formulas: dict[str, Expr], constants: list[Constant]) -> Iterator[Command]:
        name, law, where = reaction.getId(), reaction.getKineticLaw(), self._where(reaction)
        if law is None:
            raise InputError(f"the reaction '{name}' has no kinetic law.", where)
        local = {}
        for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            local[parameter.getId()] = self._fresh(f"{name}_{parameter.getId()}")
            constants.append(
                Constant(local[parameter.getId()], "double", self._declared_value(parameter), self._where(parameter))
            )
        rate = substitute(self._math(law, local), formulas)
        reactants, products = map(self._stoichiometry, (reaction.getListOfReactants(), reaction.getListOfProducts()))
        rates = directions(rate, reactants, products) if reaction.getReversible() else (rate, None)
        if rates is None:
            raise UnsupportedError(
                f"the reversible reaction '{name}' has a net rate that is not plainly forward minus backward."
                " Write it as two irreversible reactions.",
                where,
            )
        changes = {each: products[each] - reactants[each] for each in (*reactants, *products) if each in self._starts}
        yield reaction_command(name, rates[0], changes, where)
        if rates[1] is not None:
            undone = {each: -change for each, change in changes.items()}
            yield reaction_command(self._fresh(f"{name}_backward"), rates[1], undone, where)


def _is_fixed(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())
