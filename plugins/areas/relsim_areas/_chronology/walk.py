"""The compiled walk along paths: skip what is provably safe, and dispatch the rest."""

from typing import NamedTuple, TypeAlias

import numpy as np

from relsim_areas._network.flows import TINY_MW, Graph, draw, reset, serve
from relsim_areas._storage.fleet import Fleet
from relsim_areas._storage.rules import (
    HIGH,
    IDLE,
    LOW,
    OUTPUT,
    OVERDUE,
    RANK,
    SLACK,
    power_limits,
    update_state_of_charge,
)
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

_Events: TypeAlias = tuple[Ints, Ints, Ints, Floats, Floats, float]
"""The `offsets`, `column`, `year`, `time_h`, `value` and `hours` of some paths."""
_LONGEST_SPAN = 256


class Grid(NamedTuple):
    """Supply less load at each node, and the limit of each arc, by row of `table`."""

    table: Floats
    terms: Ints
    """(2, terms) the node and profile of each term of the margins with every column at 1."""
    term_mw: Floats
    columns: Ints
    """(2, columns) each one's node and profile."""
    column_mw: Floats
    """(3, columns) each one's size, and the two extremes of that times its profile."""
    arc_profile: Ints
    arc_mw: Floats
    spare_mw: Floats
    """(rows,) outages up to this total shed nothing."""
    first_edge: int
    first_store: int
    first_bus: int
    steps: int
    arcs_vary: bool


class Found(NamedTuple):
    """Room for spells of shortfall."""

    places: Ints
    """(2, room) path and row."""
    times: Floats
    """(2, room) start and end."""
    values: Floats
    storage_states: Floats


@kernel
def walk(
    grid: Grid,
    graph: Graph,
    fleet: Fleet,
    storage_states: Floats,
    events: _Events,
    first: int,
    found: Found,
) -> tuple[int, int]:
    """Walk the paths from `first` until `found` is full. Return the next path and the spells."""
    offsets, columns, years, time_h, new_value, hours = events
    column_mw, spare_mw, steps, step_h = grid.column_mw, grid.spare_mw, grid.steps, fleet.step_h
    width, nodes, stores = column_mw.shape[1], len(graph.need), len(fleet.size)
    values, lack, storage_state = (
        np.ones(width),
        np.zeros(width),
        np.zeros(storage_states.shape[1:]),
    )
    changed, place = (
        np.zeros(width, np.int64),
        np.zeros(width, np.int64),
    )  # the columns that are not 1
    margins, limit = np.zeros((2, nodes)), np.zeros(len(graph.room))
    margin, everyone, queue = margins[0], np.arange(nodes), np.arange(stores)
    available = values[grid.first_store : grid.first_store + stores]
    store_node = grid.columns[0, grid.first_store : grid.first_store + stores]
    count = changes = zero = first - first  # a literal would have each callee compiled twice
    for path in range(first, len(years)):
        for each in range(changes):
            values[changed[each]], lack[changed[each]] = 1.0, 0.0
        _copy(storage_states[years[path]], storage_state)
        event, last, base, kept = offsets[path], offsets[path + 1], years[path] * steps, count
        now, changes, lacking, span, resting = 0.0, zero, 0.0, zero + 1, stores == 0
        while now < hours:
            while event < last and time_h[event] <= now + 1e-9:
                column, value = columns[event], new_value[event]
                if values[column] == 1 and value != 1:
                    changed[changes], place[column] = column, changes
                    changes += 1
                elif values[column] != 1 and value == 1:
                    changes -= 1
                    changed[place[column]], place[changed[changes]] = (
                        changed[changes],
                        place[column],
                    )
                lost = max((1 - value) * column_mw[1, column], (1 - value) * column_mw[2, column])
                lacking += max(lost, 0.0) - lack[column]
                values[column], lack[column] = value, max(lost, 0.0)
                event += 1
            until = time_h[event] if event < last else hours
            step = int(now / step_h + SLACK)
            row = step if step < steps else step % steps
            stop = max(step + 1, int(np.ceil(until / step_h - SLACK)))
            while resting and step < stop and spare_mw[base + row] >= lacking:
                step, row = step + 1, row + 1 if row + 1 < steps else 0
                now = until if step == stop else step * step_h
            if step == stop:
                continue

            # A flow that meets the worst of several steps at every node clears them all.
            ahead = span if span < stop - step else stop - step
            _worst(grid, values, changed, changes, base, row, ahead, margins, limit)
            if resting:
                reset(graph, limit, margin)
                if serve(graph, everyone, nodes) == 0:
                    now = until if step + ahead == stop else (step + ahead) * step_h
                    span = 2 * span if span < _LONGEST_SPAN else span
                    continue
                if ahead > 1:
                    span = ahead // 2
                    continue

            end = (step + 1) * step_h
            end = hours if end > hours - SLACK * step_h else end
            until = min(until, end)
            power_limits(fleet, base + row, available, storage_state, now, end)
            short = _dispatch(graph, limit, margin, storage_state, store_node, queue, everyone)
            resting = update_state_of_charge(
                fleet, base + row, available, storage_state, (now, until, end, hours)
            )
            for store in range(stores):
                short += storage_state[store, OVERDUE]
            if short > TINY_MW:
                if count == len(found.values):
                    return path, kept
                found.places[0, count], found.places[1, count] = path, base + row
                found.times[0, count], found.times[1, count] = now, until
                for column in range(width):
                    found.values[count, column] = values[column]
                _copy(storage_state, found.storage_states[count])
                count += 1
            now, span = until, 1
    return len(years), count


@inner
def _copy(storage_state: Floats, to: Floats) -> None:
    for store in range(storage_state.shape[0]):
        for entry in range(storage_state.shape[1]):
            to[store, entry] = storage_state[store, entry]


@inner
def _worst(
    grid: Grid,
    values: Floats,
    changed: Ints,
    changes: int,
    base: int,
    first: int,
    rows: int,
    margins: Floats,
    limit: Floats,
) -> None:
    """Put each node's least margin over some rows in `margins[0]`, and each arc's in `limit`."""
    table, terms, term_mw, columns = grid.table, grid.terms, grid.term_mw, grid.columns
    column_mw, arc_profile, arc_mw = grid.column_mw, grid.arc_profile, grid.arc_mw
    for ahead in range(min(rows, grid.steps)):
        row = base + first + ahead - (grid.steps if first + ahead >= grid.steps else 0)
        for node in range(margins.shape[1]):
            margins[1, node] = 0.0
        for term in range(len(term_mw)):
            margins[1, terms[0, term]] += term_mw[term] * table[row, terms[1, term]]
        for each in range(changes):
            column = changed[each]
            value = values[column] if column >= grid.first_bus else max(values[column], 0.0)
            full = column_mw[0, column] * table[row, columns[1, column]]
            margins[1, columns[0, column]] += (value - 1) * full
        for node in range(margins.shape[1]):
            margins[0, node] = (
                min(margins[0, node], margins[1, node]) if ahead else margins[1, node]
            )
        if ahead == 0 or grid.arcs_vary:
            for arc in range(len(limit)):
                share = max(values[grid.first_edge + arc // 2], 0.0)
                most = share * arc_mw[arc] * table[row, arc_profile[arc]]
                limit[arc] = min(limit[arc], most) if ahead else most


@inner
def _dispatch(
    graph: Graph,
    limit: Floats,
    margin: Floats,
    storage_state: Floats,
    node: Ints,
    queue: Ints,
    order: Ints,
) -> float:
    """Serve load from generation and then stores, and charge from the rest. Return the deficit."""
    for store in range(len(storage_state)):
        storage_state[store, OUTPUT] = storage_state[store, IDLE]
        margin[node[store]] += storage_state[store, IDLE]
        place = store
        while place and storage_state[queue[place - 1], RANK] > storage_state[store, RANK]:
            queue[place] = queue[place - 1]
            place -= 1
        queue[place] = store
    reset(graph, limit, margin)
    short = serve(graph, order, len(order))
    for place in range(len(storage_state) - 1, -1, -1):
        store = queue[place]
        offered = storage_state[store, HIGH] - storage_state[store, IDLE]
        if short > 0 and offered > 0:
            before = graph.supply[node[store]]
            graph.supply[node[store]] += offered
            short = serve(graph, order, len(order))
            storage_state[store, OUTPUT] += offered - (graph.supply[node[store]] - before)
            graph.supply[node[store]] = before
    for store in queue:
        wanted = storage_state[store, IDLE] - storage_state[store, LOW]
        if wanted > 0 and storage_state[store, OUTPUT] <= storage_state[store, IDLE] + TINY_MW:
            storage_state[store, OUTPUT] -= wanted - draw(graph, node[store], wanted, len(order))
    return short
