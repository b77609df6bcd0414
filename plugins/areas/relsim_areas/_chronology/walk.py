"""The compiled walk along paths: skip what is provably safe, and dispatch the rest."""

from typing import NamedTuple

import numpy as np

from relsim_areas._chronology.schedule import ACTIVE, EVERY, SHORTFALLS, Events, Found, Start
from relsim_areas._network.flows import TINY_MW, Graph, reset
from relsim_areas._network.min_cost import Costs
from relsim_areas._storage.fleet import Fleet
from relsim_areas._storage.on_network import deficit, dispatch_on_network
from relsim_areas._storage.one_store import (
    OVERDUE,
    SLACK,
    copy_state,
    merit_order,
    power_limits,
    step_at,
    update_state_of_charge,
)
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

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
    ties: Ints
    """The order of stores whose rank is equal."""


@kernel
def walk(
    grid: Grid,
    graph: Graph,
    losses: Costs | None,
    fleet: Fleet,
    events: Events,
    start: Start,
    keep: int,
    first: int,
    found: Found,
) -> tuple[int, int]:
    """Walk the paths from `first` until `found` is full. Return the next path and the spells."""
    offsets, columns, years, time_h, new_value, hours = events
    column_mw, spare_mw, steps, step_h = grid.column_mw, grid.spare_mw, grid.steps, fleet.step_h
    width, nodes, stores = column_mw.shape[1], len(graph.need), len(fleet.size)
    values, lack, state = np.ones(width), np.zeros(width), np.zeros((stores, 8))
    changed, place = np.zeros(width, np.int64), np.zeros(width, np.int64)  # columns that are not 1
    margins, limit = np.zeros((2, nodes)), np.zeros(len(graph.room))
    margin, everyone, queue = margins[0], np.arange(nodes), np.arange(stores)
    available = values[grid.first_store : grid.first_store + stores]
    store_node = grid.columns[0, grid.first_store : grid.first_store + stores]
    count = changes = zero = first - first  # a literal would have each callee compiled twice
    for path in range(first, len(years)):
        for each in range(changes):
            values[changed[each]], lack[changed[each]] = 1.0, 0.0
        copy_state(start.storage_states[path], state)
        event, last, base, kept = offsets[path], offsets[path + 1], years[path] * steps, count
        now, changes, lacking, span, resting = start.time_h[path], zero, 0.0, zero + 1, stores == 0
        while now < hours:
            while event < last and time_h[event] <= now + 1e-9:
                column, value = columns[event], new_value[event]
                if values[column] == 1 and value != 1:
                    changed[changes], place[column] = column, changes
                    changes += 1
                elif values[column] != 1 and value == 1:
                    changes -= 1
                    changed[place[column]] = changed[changes]
                    place[changed[changes]] = place[column]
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
                if deficit(graph, losses, everyone) == 0:
                    now = until if step + ahead == stop else (step + ahead) * step_h
                    span = 2 * span if span < _LONGEST_SPAN else span
                    continue
                if ahead > 1:
                    span = ahead // 2
                    continue

            end = step_at(now, step_h, hours)[1]
            until = min(until, end)
            power_limits(fleet, base + row, available, state, now, end)
            merit_order(state, grid.ties, queue)
            short = dispatch_on_network(
                graph, losses, limit, margin, state, store_node, queue, everyone
            )
            times = now, until, end, hours
            resting = update_state_of_charge(fleet, base + row, available, state, times)
            resting &= keep != EVERY
            for store in range(stores):
                short += state[store, OVERDUE]
            if keep >= ACTIVE or (keep == SHORTFALLS and short > TINY_MW):
                if count == len(found.storage_states):
                    return path, kept
                found.marks[0, count], found.marks[1, count] = path, base + row
                found.marks[2, count] = short > TINY_MW
                found.times[0, count], found.times[1, count] = now, until
                copy_state(state, found.storage_states[count])
                count += 1
            now, span = until, 1
        copy_state(state, start.final[path])
    return len(years), count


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
