"""Dispatches `LANES` states at a time by a fixed rule, and finds the most loaded branch of each."""

import numpy as np

from relsim_dc_opf._lanes.compensation import Compensation, compensate
from relsim_dc_opf._lanes.dispatch import balance
from relsim_dc_opf._lanes.layout import (
    EXPOSURE,
    LOAD_RATIO,
    LOADING,
    SHORT,
    Substitution,
    Supply,
    Topology,
    Work,
)
from relsim_dc_opf._lanes.outages import exposure, set_deviations, set_outages, slot_of
from relsim_dc_opf._lanes.tuning import MOST_STEPS, Dispatch, relieve
from relsim_dc_opf._lanes.vectors import LANES, get, larger, put, smaller
from relsim_dc_opf._network.deviations import Deviations
from relsim_dc_opf._network.grid import SLACK_MW, Injections, Network
from relsim_dc_opf._network.presets import inlined, routine
from relsim_framework import Floats


@inlined
def _set_intact(
    network: Network, parts: Injections, supply: Supply, steps: Substitution, work: Work
) -> None:
    """Set each lane's load, supply and ratings from its profiles, with everything in service."""
    for bus in range(len(parts.load_mw)):
        demand = get(work.profile, parts.load_profile[bus]) * parts.load_mw[bus]
        put(work.angle, bus, larger(demand, 0.0))
    for place, bus in enumerate(supply.bus):
        put(work.supply, bus, supply.firm_mw[place])
    for each, bus in enumerate(supply.varying_bus):
        mw = get(work.profile, supply.varying_profile[each]) * supply.varying_mw[each]
        put(work.supply, bus, get(work.supply, bus) + larger(mw, 0.0))
    for slot in range(1, work.changed[0] + 1):
        work.slot[work.changed[slot]] = 0
    work.changed[0] = 0
    for branch in steps.varying:
        rating = network.rating[branch]
        now = larger(get(work.profile, network.rating_profile[branch]), 0.0) * rating
        put(work.scale, slot_of(work, branch), (rating + SLACK_MW) / (now + SLACK_MW))


@inlined
def _substitute(steps: Substitution, first: int, last: int, angle: Floats) -> None:
    for step in range(np.uint64(first), np.uint64(last)):
        target, change = steps.target[step], get(angle, steps.source[step]) * steps.factor[step]
        put(angle, target, get(angle, target) + change)


@inlined
def _find_loading(network: Network, steps: Substitution, work: Work) -> None:
    highest = lowest = larger(0.0, 0.0)
    for branch in range(len(network.edge)):
        drop = get(work.angle, network.start[branch]) - get(work.angle, network.end[branch])
        scale = get(work.scale, work.slot[branch]) * steps.loading_per_angle[branch]
        loading = (drop - network.shift[branch]) * scale
        highest, lowest = larger(highest, loading), smaller(lowest, loading)
    put(work.result, LOADING, larger(highest, 0.0 - lowest))


@routine
def try_dispatch(
    network: Network,
    parts: Injections,
    supply: Supply,
    topology: Topology,
    steps: Substitution,
    kept: Compensation,
    work: Work,
    dispatch: Dispatch,
    profiles: Floats,
    states: Deviations,
    vertices: int,
    shed: Floats,
    result: Floats,
) -> None:
    """Fill in the highest flow over rating, or infinity if the dispatch does not serve a state.

    Each state is tried at `vertices` rows of `profiles`, from its own step on, unless that is -1.
    Islands add what they must shed to `shed`. `result` begins as zeros: (1, n), or
    (3, n) for the terms of the stress.
    """
    edges, row, vertex = len(network.neighbour), 0, 0
    while row < len(states.step):
        lanes = 0
        while lanes < LANES and row < len(states.step):
            if states.step[row] < 0:
                result[LOADING, row], row = np.inf, row + 1
                continue
            work.row[lanes], step = row, states.step[row] + vertex
            for profile in range(profiles.shape[1]):
                work.profile[profile, lanes] = profiles[step, profile]
            lanes += 1
            row, vertex = (row + 1, 0) if vertex + 1 == vertices else (row, vertex + 1)
        _set_intact(network, parts, supply, steps, work)
        for lane in range(lanes):
            own, work.out_count[lane] = work.row[lane], 0
            outages = set_deviations(network, parts, work, states, own, lane)
            if len(result) > 1:
                found = exposure(network, parts, topology, work, states, own, lane, kept.dense)
                result[EXPOSURE, own] = found
            usable = outages == 0
            if outages > 0:
                usable = set_outages(parts, topology, work, states, own, lane, shed)
            work.result[SHORT, lane] = 0.0 if usable else np.inf
        balance(parts, supply, topology, steps, kept.inverse, dispatch.base_pu, work, lanes, shed)
        _substitute(steps, 0, edges, work.angle)
        for lane in range(lanes):
            if work.out_count[lane]:
                out = work.out[lane, : work.out_count[lane]]
                if not compensate(network, kept, out, work.angle[:, lane]):
                    work.result[SHORT, lane] = np.inf
        _substitute(steps, edges, 2 * edges, work.angle)
        _find_loading(network, steps, work)
        tuning = dispatch.steps_taken[0] < MOST_STEPS
        for lane in range(lanes):
            own, balanced = work.row[lane], work.result[SHORT, lane] <= SLACK_MW
            loading = work.result[LOADING, lane] if balanced else np.inf
            result[LOADING, own] = max(result[LOADING, own], loading)
            free = work.result[LOAD_RATIO, lane] < 1 and not work.out_count[lane]
            if tuning and 1 < loading < np.inf and free:
                relieve(network, supply, steps, kept, work, lane, dispatch)
                tuning = False
            if len(result) > 1:
                result[LOAD_RATIO, own] = work.result[LOAD_RATIO, lane]
