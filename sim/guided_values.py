"""An importance function that is computed from a state, for that state and for all its successors.

    v(x, bin) = diagram(x, bin) · mixture(x, bin) · network(x) · product over j of factors[bin, projection j of x]

A projection is a sum of functions of single variables. The diagram is a decision diagram in which each
group of variables draws its value from a law that depends on its present value. It is evaluated for LANES
times ahead at once, and one backward pass gives its value after a change of any one group.
The mixture is a sum of exponentials of linear functions of the variables, each bent by Huber's function of others.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sim.compilation import helper, kernel
from sim.dynamics import Array
from sim.lanes import (
    LANES,
    add_multiple,
    add_product,
    copy_lanes,
    dot,
    subtract_huber,
    sum_of_exponentials,
    sum_of_hinges,
)

# An unsigned index spares numba its test for negative ones.
Index = int | np.uint64

# The columns of `Importance.fields`, `.terms` and `.projections`.
WORD, SHIFT, MASK, LOW = range(4)
PROJECTION, COEFFICIENT, LOOKUP = range(3)
LEAST, SIZE, OFFSET, LAW, CLASSES, SLOT = range(6)
# No transition is ever ruled out, so every importance function gives an unbiased estimate.
LEAST_RATIO, _LARGEST_RATIO, _TINY = 1e-12, 1e150, 1e-300


class Importance(NamedTuple):
    """Variable i adds to the projections that `terms[term_starts[i]:term_starts[i + 1]]` name.

    It adds its value times COEFFICIENT or, with a LOOKUP, the entry of `lookups` for its value. `owners` gives
    the variable of each bit of a state, and `relevant` the bits that matter. A projection has SIZE cells of `logs`
    and `factors` from OFFSET on. One that numbers the states of a group has, from LAW on in `laws`, the chance of
    each of its CLASSES for each state. An edge is (parent, child, slot), children first. Node 0 is "true", and
    the last is the root. All places in `laws` and `edges` count numbers, LANES for each entry.
    The mixture's forms are constants[bin] + the sum of each variable times slopes[bin, variable]. They come in
    blocks: the exponents of LANES terms, and then for each sum their gaps. A term is the exponential of its exponent
    less Huber's function of each gap, with the ends in `bends[bin, block, sum]`. With no blocks, there is no mixture.
    The network's inputs are the sum of the rows of `hidden` for the cells, and its logarithm is outputs·√(1 + inputs²).
    A state is typical if none of its cells is marked `unusual`, and the mixture's logarithm is at most `typical_level`.
    """

    fields: Array
    owners: Array
    relevant: Array
    term_starts: Array
    terms: Array
    lookups: Array
    projections: Array
    logs: Array
    factors: Array
    unusual: Array
    edges: Array
    laws: Array
    lane_weights: Array
    nodes: int
    slots: int
    slopes: Array
    constants: Array
    bends: Array
    typical_level: float = math.inf
    floor: float = 0.0
    hidden: Array = np.zeros((0, 0))
    outputs: Array = np.zeros(0)


class Evaluation(NamedTuple):
    """One thread's room. `totals` holds the diagram's value in the present state, its inverse, the logarithm of the
    mixture's factor, the multiple of the mixture that is just typical, that factor's share of the mixture, and
    the logarithms of the mixture and of the network.
    `forms` are the mixture's in the present state, and `inputs` the network's. The other ones are for a successor.

    `unusual` counts the unusual cells and mixture of the present state, those of the last successor that was asked
    for, and the cells of the present state alone.
    """

    sums: Array
    cells: Array
    changes: Array
    touched: Array
    unusual: Array
    inverses: Array
    own_parts: Array
    law: Array
    other_law: Array
    gradient: Array
    below: Array
    above: Array
    totals: Array
    forms: Array
    other_forms: Array
    inputs: Array
    other_inputs: Array


class Values(NamedTuple):
    logs: Array
    is_typical: Array


def allocate_evaluation(importance: Importance) -> Evaluation:
    count, slots, nodes = len(importance.projections) + 16, importance.slots + 2, importance.nodes + 2
    integers = (np.zeros(size, np.int64) for size in (count, count, count, len(importance.terms) + 16, 16))
    sizes = (count, count, *[slots * LANES] * 3, *[nodes * LANES] * 2, 16, *[importance.constants.shape[1] + 16] * 2)
    return Evaluation(*integers, *map(np.zeros, (*sizes, *[len(importance.outputs) + 16] * 2)))


@intrinsic
def _lowest_bit(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@helper
def _field(importance: Importance, variable: int, state: Array) -> int:
    """The variable's value, less its least value."""
    fields = importance.fields
    return state[np.uint64(fields[variable, WORD])] >> fields[variable, SHIFT] & fields[variable, MASK]


@helper
def _term(importance: Importance, term: int, variable: Index, field: int) -> int:
    lookup = importance.terms[term, LOOKUP]
    if lookup >= 0:
        return importance.lookups[np.uint64(lookup + field)]
    return importance.terms[term, COEFFICIENT] * (field + importance.fields[variable, LOW])


@helper
def _cell(importance: Importance, projection: Index, total: int) -> int:
    """Beyond its table a projection counts as at the table's end."""
    row = importance.projections
    return min(max(total - row[projection, LEAST], 0), row[projection, SIZE] - 1)


@helper
def _take_law(importance: Importance, projection: Index, cell: int, time_bin: int, law: Array) -> None:
    row, laws = importance.projections, importance.laws[np.uint64(min(time_bin, len(importance.laws) - 1))]
    first = row[projection, LAW] + cell * row[projection, CLASSES] * LANES
    for each in range(row[projection, CLASSES]):
        copy_lanes(laws, first + each * LANES, law, row[projection, SLOT] + each * LANES)


@helper
def _forward(importance: Importance, law: Array, below: Array, time_bin: int) -> float:
    edges = importance.edges
    for place in range(np.uint64(importance.nodes * LANES)):
        below[place] = 0.0
    for lane in range(LANES):
        below[lane] = 1.0
    for edge in range(np.uint64(len(edges))):
        add_product(below, edges[edge, 0], below, edges[edge, 1], law, edges[edge, 2])
    weights = importance.lane_weights[min(time_bin, len(importance.laws) - 1)]
    return max(dot(weights, 0, below, (importance.nodes - 1) * LANES), _TINY)


@helper
def _shift_forms(importance: Importance, forms: Array, variable: Index, change: int, time_bin: int) -> None:
    count = importance.constants.shape[1]
    first = (time_bin * len(importance.fields) + np.int64(variable)) * count
    for place in range(0, count, LANES):
        add_multiple(forms, place, importance.slopes, first + place, float(change))


@helper
def _bend_forms(importance: Importance, forms: Array, time_bin: int) -> None:
    """Turn each exponent into the logarithm of its term."""
    blocks, sums = importance.bends.shape[1:3]
    for block in range(blocks):
        first = block * (sums + 1) * LANES
        for each in range(sums):
            ends = ((time_bin * blocks + block) * sums + each) * 2 * LANES
            subtract_huber(forms, first, forms, first + (each + 1) * LANES, importance.bends, ends)


@helper
def _sum_of_terms(importance: Importance, forms: Array, log_unit: float) -> float:
    total = 0.0
    for block in range(importance.bends.shape[1]):
        total += sum_of_exponentials(forms, block * (importance.bends.shape[2] + 1) * LANES, log_unit)
    return total


@helper
def _log_mixture(importance: Importance, room: Evaluation, state: Array, time_bin: int) -> float:
    count, bent, largest = importance.constants.shape[1], room.other_forms, -math.inf
    for place in range(0, count, LANES):
        copy_lanes(importance.constants, time_bin * count + place, room.forms, place)
    for variable in range(np.uint64(len(importance.fields))):
        value = _field(importance, variable, state) + importance.fields[variable, LOW]
        _shift_forms(importance, room.forms, variable, value, time_bin)
    for place in range(0, count, LANES):
        copy_lanes(room.forms, place, bent, place)
    _bend_forms(importance, bent, time_bin)
    for first in range(0, count, (importance.bends.shape[2] + 1) * LANES):
        for lane in range(LANES):
            largest = max(largest, bent[first + lane])
    return largest + math.log(_sum_of_terms(importance, bent, largest))


@helper
def _add_to_inputs(importance: Importance, inputs: Array, cell: Index, sign: float) -> None:
    units = len(importance.outputs)
    for place in range(0, units, LANES):
        add_multiple(inputs, place, importance.hidden, np.int64(cell) * units + place, sign)


@helper
def _network(importance: Importance, inputs: Array) -> float:
    total = 0.0
    for place in range(0, len(importance.outputs), LANES):
        total += sum_of_hinges(inputs, place, importance.outputs, place)
    return total


@helper
def _above_typical(importance: Importance, room: Evaluation, mixture: float) -> float:
    """An excursion ends in the typical states, so only what the mixture has beyond their level counts, and a floor."""
    return max(mixture - room.totals[3], 0.0) + importance.floor * room.totals[3] if importance.floor else mixture


@helper
def log_importance(importance: Importance, room: Evaluation, state: Array, time_bin: int) -> float:
    """log v of `state`. Leaves in `room` what `prepare_successors` goes on from."""
    count, starts = np.uint64(len(importance.projections)), importance.term_starts
    for projection in range(count):
        room.sums[projection] = 0
    for variable in range(np.uint64(len(importance.fields))):
        field = _field(importance, variable, state)
        for term in range(starts[variable], starts[variable + np.uint64(1)]):
            room.sums[np.uint64(importance.terms[term, PROJECTION])] += _term(importance, term, variable, field)
    total, unusual, row = 0.0, 0, np.uint64(time_bin)
    for unit in range(np.uint64(len(importance.outputs))):
        room.inputs[unit] = 0.0
    for projection in range(count):
        room.cells[projection] = cell = _cell(importance, projection, room.sums[projection])
        place = np.uint64(importance.projections[projection, OFFSET] + cell)
        total, unusual = total + importance.logs[row, place], unusual + importance.unusual[place]
        room.inverses[projection] = 1.0 / importance.factors[row, place]
        _add_to_inputs(importance, room.inputs, place, 1.0)
        if importance.projections[projection, LAW] >= 0:
            _take_law(importance, projection, cell, time_bin, room.law)
    room.unusual[0] = room.unusual[2] = unusual
    room.totals[6] = _network(importance, room.inputs)
    total += room.totals[6]
    if importance.constants.shape[1]:
        room.totals[2] = room.totals[5] = _log_mixture(importance, room, state, time_bin)
        room.totals[3] = math.exp(min(importance.typical_level - room.totals[2], 300.0))
        room.unusual[0] += room.totals[2] > importance.typical_level
        room.totals[4] = _above_typical(importance, room, 1.0)
        room.totals[2] += math.log(room.totals[4])
        total += room.totals[2]
    if not len(importance.edges):
        room.totals[0] = 1.0
        return total
    room.totals[0] = _forward(importance, room.law, room.below, time_bin)
    return total + math.log(room.totals[0])


@helper
def prepare_successors(importance: Importance, room: Evaluation, time_bin: int) -> None:
    """The backward pass: the derivative of the diagram's value by each law."""
    edges, row = importance.edges, importance.projections
    if not len(edges):
        return
    for place in range(np.uint64(importance.nodes * LANES)):
        room.above[place] = 0.0
    for place in range(np.uint64(importance.slots * LANES)):
        room.gradient[place] = 0.0
    weights = importance.lane_weights[min(time_bin, len(importance.laws) - 1)]
    copy_lanes(weights, 0, room.above, (importance.nodes - 1) * LANES)
    for back in range(np.uint64(len(edges))):
        edge = np.uint64(len(edges) - 1) - back
        add_product(room.gradient, edges[edge, 2], room.above, edges[edge, 0], room.below, edges[edge, 1])
        add_product(room.above, edges[edge, 1], room.above, edges[edge, 0], room.law, edges[edge, 2])
    for projection in range(np.uint64(len(row))):
        own, slot = 0.0, row[projection, SLOT]
        for each in range(row[projection, CLASSES]):
            own += dot(room.law, slot + each * LANES, room.gradient, slot + each * LANES)
        room.own_parts[projection] = own
    room.totals[1] = 1.0 / room.totals[0]


@helper
def _note_changes(importance: Importance, room: Evaluation, state: Array, successor: Array, time_bin: int) -> int:
    """Fill `changes` and `other_forms`, and list in `touched` the projections that change. Return its length."""
    count, starts = 0, importance.term_starts
    for place in range(0, importance.constants.shape[1], LANES):
        copy_lanes(room.forms, place, room.other_forms, place)
    for word in range(np.uint64(len(importance.relevant))):
        flipped = (state[word] ^ successor[word]) & importance.relevant[word]
        while flipped:
            variable = np.uint64(importance.owners[word, np.uint64(_lowest_bit(flipped))])
            shift, mask = importance.fields[variable, SHIFT], importance.fields[variable, MASK]
            flipped &= ~(mask << shift)
            old, new = state[word] >> shift & mask, successor[word] >> shift & mask
            _shift_forms(importance, room.other_forms, variable, new - old, time_bin)
            for term in range(starts[variable], starts[variable + np.uint64(1)]):
                projection = importance.terms[term, PROJECTION]
                room.touched[np.uint64(count)] = projection
                count += room.changes[np.uint64(projection)] == 0
                change = _term(importance, term, variable, new) - _term(importance, term, variable, old)
                room.changes[np.uint64(projection)] += change
    return count


@helper
def successor_ratio(importance: Importance, room: Evaluation, state: Array, successor: Array, time_bin: int) -> float:
    """v(successor) / v(state), after `log_importance` and `prepare_successors` for `state`."""
    ratio, groups, first, first_cell, row = 1.0, 0, np.uint64(0), 0, importance.projections
    room.unusual[1], touched = room.unusual[2], _note_changes(importance, room, state, successor, time_bin)
    if importance.constants.shape[1]:
        _bend_forms(importance, room.other_forms, time_bin)
        ratio = _sum_of_terms(importance, room.other_forms, room.totals[5])
        room.unusual[1] += ratio > room.totals[3]
        ratio = _above_typical(importance, room, ratio) / room.totals[4]
    for unit in range(0, len(importance.outputs), LANES):
        copy_lanes(room.inputs, unit, room.other_inputs, unit)
    for each in range(np.uint64(touched)):
        projection = np.uint64(room.touched[each])
        if room.changes[projection] == 0:
            continue
        cell = _cell(importance, projection, room.sums[projection] + room.changes[projection])
        room.changes[projection] = 0
        place = np.uint64(row[projection, OFFSET] + cell)
        ratio *= importance.factors[np.uint64(time_bin), place] * room.inverses[projection]
        before = np.uint64(row[projection, OFFSET] + room.cells[projection])
        room.unusual[1] += importance.unusual[place] - importance.unusual[before]
        _add_to_inputs(importance, room.other_inputs, place, 1.0)
        _add_to_inputs(importance, room.other_inputs, before, -1.0)
        if row[projection, LAW] < 0:
            continue
        groups += 1
        if groups == 1:
            first, first_cell = projection, cell
            continue
        if groups == 2:
            for slot in range(importance.slots):
                copy_lanes(room.law, slot * LANES, room.other_law, slot * LANES)
            _take_law(importance, first, first_cell, time_bin, room.other_law)
        _take_law(importance, projection, cell, time_bin, room.other_law)
    if len(importance.outputs):
        ratio *= math.exp(min(_network(importance, room.other_inputs) - room.totals[6], 100.0))
    if groups == 1:
        laws, part = importance.laws[np.uint64(min(time_bin, len(importance.laws) - 1))], 0.0
        law = row[first, LAW] + first_cell * row[first, CLASSES] * LANES
        for each in range(row[first, CLASSES]):
            part += dot(laws, law + each * LANES, room.gradient, row[first, SLOT] + each * LANES)
        ratio *= (max(room.totals[0] - room.own_parts[first], 0.0) + part) * room.totals[1]
    elif groups > 1:
        # The backward pass is over, so its room is free.
        ratio *= _forward(importance, room.other_law, room.above, time_bin) * room.totals[1]
    return min(ratio, _LARGEST_RATIO) if ratio > LEAST_RATIO else LEAST_RATIO


@kernel
def evaluate(importance: Importance, room: Evaluation, states: Array, time_bin: int, found: Values) -> None:
    for each in range(len(states)):
        found.logs[each] = log_importance(importance, room, states[each], time_bin)
        found.is_typical[each] = room.unusual[0] == 0
