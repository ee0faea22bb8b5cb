"""Reads the fault trees of the Open-PSA Model Exchange Format."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from asymp import limits, progress
from asymp.errors import InputError, UnsupportedError, suggestion
from asymp.formats.common_cause import first_level, fractions
from asymp.formats.open_psa_values import Values
from asymp.formats.tree_model import tree_model
from asymp.formats.xml_elements import Element, read_xml
from asymp.model.declarations import Constant, Model
from asymp.model.expressions import ONE, ZERO, Expr, op, unused_name
from asymp.model.trees import Event, FaultTree, Gate

Scope = tuple[str, ...]

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_DEFINITIONS = ("define-gate", "define-basic-event", "define-house-event", "define-parameter", "define-CCF-group")
_REFERENCES = ("event", "gate", "basic-event", "house-event")
_CONNECTIVES = ("and", "or", "not", "xor", "nand", "nor", "atleast")
_REMARKS = ("label", "attributes")
_KNOWN_ATTRIBUTES = {"name", "role", "type", "value", "min", "unit", "model", "level"}
_MOST_COMMON_CAUSES = 5000


class _Definition(NamedTuple):
    """`name` is the name as written, or the whole path of a private one."""

    name: str
    element: Element
    scope: Scope


def read_open_psa(text: str, source: str) -> Model:
    root = read_xml(text, source)
    _strip_remarks(root)
    return _Reader(root).model(text)


def _strip_remarks(element: Element) -> None:
    element.children = [child for child in element.children if child.tag not in _REMARKS]
    if element.text:
        raise InputError(f"<{element.tag}> cannot hold the text '{element.text[:30]}'.", element.where)
    for name in (name for name in element.attributes if name not in _KNOWN_ATTRIBUTES and element.tag != "opsa-mef"):
        if element.tag in (*_CONTAINERS, *_DEFINITIONS, *_REFERENCES, *_CONNECTIVES, "float", "int", "factor"):
            raise InputError(f"<{element.tag}> has the unknown attribute '{name}'.", element.where)
    for child in element.children:
        _strip_remarks(child)


class _Reader:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._definitions: list[_Definition] = []
        # Parameters have names of their own. A definition is found by its path, and if public also by its name.
        self._paths: dict[tuple[bool, str], _Definition] = {}
        self._collect(root, (), is_private=False)
        self._constant_names: dict[str, str] = {}
        self._values = Values(self._parameter)
        self._gates: list[Gate] = []
        self._events: list[Event] = []
        self._made = itertools.count(1)

    def _collect(self, container: Element, scope: Scope, is_private: bool) -> None:
        for element in container.children:
            private = element.attributes.get("role", "private" if is_private else "public") == "private"
            if element.tag == "model-data":
                self._collect(element, scope, private)
            elif element.tag in _CONTAINERS:
                self._collect(element, (*scope, element.required("name")), private)
            elif element.tag not in _DEFINITIONS:
                raise UnsupportedError(
                    f"<{element.tag}> is not supported. Only fault trees, their events, parameters and common-cause"
                    " groups are read, from one file.",
                    element.where,
                )
            elif element.tag != "define-CCF-group":
                self._definitions.append(self._register(element, scope, private))
            else:
                self._definitions.append(_Definition(element.required("name"), element, scope))
                for member in _part(element, "members").children:
                    self._register(member, scope, private)

    def _register(self, element: Element, scope: Scope, is_private: bool) -> _Definition:
        name, is_parameter = element.required("name"), element.tag == "define-parameter"
        path = ".".join((*scope, name))
        found = _Definition(path if is_private else name, element, scope)
        for key in (path, found.name):
            if (first := self._paths.setdefault((is_parameter, key), found)) is not found:
                raise InputError(f"'{key}' is defined twice, first at {first.element.where}.", element.where)
        return found

    def _found(self, reference: Element, scope: Scope) -> _Definition:
        name, is_parameter = reference.required("name"), reference.tag == "parameter"
        for key in (".".join((*scope, name)), name):
            if found := self._paths.get((is_parameter, key)):
                return found
        known = [key for kind, key in self._paths if kind == is_parameter]
        raise InputError(f"the {reference.tag} '{name}' is not defined.{suggestion(name, known)}", reference.where)

    def _parameter(self, reference: Element, scope: Scope) -> tuple[str, Element, Scope]:
        found = self._found(reference, scope)
        return self._constant_name(found.name), found.element.only_child(), found.scope

    def _constant_name(self, name: str) -> str:
        """The name stays as it is, unless -c could not give it a value."""
        if name not in self._constant_names:
            usable = re.sub(r"[,=:]", "_", name)
            self._constant_names[name] = unused_name(usable, self._constant_names.values())
        return self._constant_names[name]

    def model(self, text: str) -> Model:
        constants = []
        for name, element, scope in progress.each("reading the tree", self._definitions):
            if element.tag == "define-gate":
                self._gate(name, element.only_child(), scope)
            elif element.tag == "define-CCF-group":
                self._group(element, scope)
            elif element.tag == "define-house-event":
                self._constant(name, element.only_child() if element.children else None, element)
            elif not element.children:
                raise InputError(f"'{name}' has no value.", element.where)
            elif element.tag == "define-basic-event":
                self._events.append(self._values.event(name, element.only_child(), scope))
            elif not self._values.depends_on_time(element.only_child(), scope):
                value = self._values.number(element.only_child(), scope)
                constants.append(Constant(self._constant_name(name), "double", value, element.where))
        used = {name for gate in self._gates for name in gate.inputs}
        gates = [name for name, element, _ in self._definitions if element.tag == "define-gate"]
        if not gates:
            raise InputError("the file defines no gate, so there is no top event.", self._root.where)
        # Where every gate is an input of another, the check names the cycle.
        tops = tuple(name for name in gates if name not in used) or (gates[0],)
        tree = FaultTree(tops, tuple(self._gates), tuple(self._events), text)
        return tree_model(tree, constants, self._root.where, (*self._values.warnings, *self._unit_warnings()))

    def _unit_warnings(self) -> Iterator[str]:
        units = {element.attributes.get("unit", "").removesuffix("-1") for _, element, _ in self._definitions}
        if len(times := units & {"hours", "years", "fit"}) > 1 or "fit" in times:
            yield f"the parameters are in {' and '.join(sorted(times))}. Each is used as written, with no conversion."

    def _constant(self, name: str, value: Element | None, owner: Element) -> None:
        truth = "false" if value is None else value.required("value").lower() if value.tag == "constant" else ""
        if truth not in ("true", "false", "1", "0"):
            raise InputError(f'\'{name}\' must be <constant value="true"/> or "false".', owner.where)
        self._events.append(Event(name, probability=ONE if truth in ("true", "1") else ZERO, where=owner.where))

    def _gate(self, name: str, formula: Element, scope: Scope) -> None:
        tag, where = formula.tag, formula.where
        if tag in (*_REFERENCES, "constant"):
            self._gates.append(Gate(name, "or", (self._input(name, formula, scope),), where=where))
            return
        if tag not in _CONNECTIVES:
            raise UnsupportedError(
                f"the gate type <{tag}> of '{name}' is not supported.{suggestion(tag, _CONNECTIVES)}", where
            )
        count = formula.required("min") if tag == "atleast" else "1"
        if not re.fullmatch(r"[0-9]{1,9}", count):
            raise InputError(f"min of '{name}' must be a whole number, not '{count}'.", where)
        inputs = tuple(self._input(name, child, scope) for child in formula.children)
        self._gates.append(Gate(name, tag, inputs, int(count), where=where))

    def _input(self, gate: str, formula: Element, scope: Scope) -> str:
        """Return the name of an input. A formula within a formula becomes a gate of its own."""
        if formula.tag in _REFERENCES:
            return self._found(formula, scope).name
        name = f"{gate.partition(' #')[0]} #{next(self._made)}"
        if formula.tag == "constant":
            self._constant(name, formula, formula)
        else:
            self._gate(name, formula, scope)
        return name

    def _group(self, group: Element, scope: Scope) -> None:
        """Each member becomes an or gate over the events that fail it alone or with others."""
        members = [self._found(each, scope).name for each in _part(group, "members").children]
        model, where = group.required("model"), group.where
        whole = self._values.event(group.required("name"), _part(group, "distribution").only_child(), scope)
        shares = fractions(model, len(members), self._factors(group, model, len(members), scope), where)
        if sum(math.comb(len(members), size) for size in shares) > _MOST_COMMON_CAUSES:
            raise UnsupportedError(
                f"the group has more than {_MOST_COMMON_CAUSES:,} combinations of members."
                " Split it, or use the beta-factor model.",
                where,
            )
        is_constant = whole.rate == ZERO and not whole.lifetime and whole.repair == ZERO
        if not is_constant:
            self._values.warnings.append(
                f"the factors of '{whole.name}' scale probabilities, as the format defines, and not rates."
                " So its events may never happen, and its laws suit only times at which they are unlikely."
            )
        causes: dict[str, list[str]] = {member: [] for member in members}
        for size, share in shares.items():
            limits.require_time_left("reading the tree")
            scaled = {"probability": op("*", share, whole.probability)} if is_constant else {"share": share}
            for chosen in itertools.combinations(members, size):
                self._events.append(replace(whole, name=f"[{' '.join(chosen)}]", **scaled))
                for member in chosen:
                    causes[member].append(self._events[-1].name)
        self._gates += (Gate(member, "or", tuple(each), where=where) for member, each in causes.items())

    def _factors(self, group: Element, model: str, size: int, scope: Scope) -> dict[int, Expr]:
        listed = [each for each in group.children if each.tag not in ("members", "distribution")]
        factors, level = dict[int, Expr](), first_level(model, size) - 1
        for factor in (one for each in listed for one in (each.children if each.tag == "factors" else [each])):
            written = factor.attributes.get("level", str(level + 1)).strip()
            if factor.tag != "factor" or not re.fullmatch(r"[0-9]{1,9}", written) or int(written) in factors:
                raise InputError(f"expected a <factor> with a level of its own, not this <{factor.tag}>.", factor.where)
            # The one factor of the beta model speaks of all members, whichever level it is given.
            level = size if model == "beta-factor" and not factors else int(written)
            factors[level] = self._values.number(factor.only_child(), scope)
        return factors


def _part(group: Element, tag: str) -> Element:
    if len(found := [each for each in group.children if each.tag == tag]) != 1:
        raise InputError(f"the group '{group.required('name')}' needs one <{tag}>.", group.where)
    return found[0]
