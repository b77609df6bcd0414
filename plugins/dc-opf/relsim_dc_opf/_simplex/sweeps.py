"""Compiled loops over states: the screen that proves their optimum, and the stress."""

from relsim_dc_opf._network.flows import (
    OperatingState,
    add_up_islands,
    factorise,
    flow_on,
    set_load_and_capacity,
    switch,
    worst_overload,
)
from relsim_dc_opf._network.grid import SLACK_MW, Injections, Network
from relsim_dc_opf._network.presets import inlined, routine
from relsim_dc_opf._simplex.redispatch import Workspace, redispatch
from relsim_framework import Bools, Floats, Ints

WORK_PER_CALL = 2e8
"""Operations, about a tenth of a second's, after which Python may handle Ctrl-C."""


@inlined
def _dispatch(state: OperatingState, base_dispatch_pu: Floats) -> bool:
    """Run each bus at its base dispatch, then balance each island. Say if all are balanced."""
    balanced = True
    for bus in range(len(base_dispatch_pu)):
        state.output[bus] = base_dispatch_pu[bus] * state.supply[bus]
        state.island_output[state.island[bus]] += state.output[bus]
    for bus in range(len(base_dispatch_pu)):
        reference_bus = state.island[bus]
        load, supply = state.island_load[reference_bus], state.island_supply[reference_bus]
        output = state.island_output[reference_bus]
        if load >= supply:
            state.output[bus] = state.supply[bus]
            balanced &= load == supply
        elif load > output:
            headroom = state.supply[bus] - state.output[bus]
            state.output[bus] += headroom * (load - output) / (supply - output)
        elif state.output[bus]:
            state.output[bus] *= load / output
        state.angle[bus] = state.output[bus] - state.load[bus]
    return balanced


@inlined
def _share(injections: Injections, state: OperatingState, shed: Floats) -> None:
    """Share out each island's deficit as if it had no network."""
    for bus in injections.shedding_order:
        reference_bus = state.island[bus]
        deficit = max(state.island_load[reference_bus] - state.island_supply[reference_bus], 0.0)
        if injections.by_priority:
            shed[bus] = min(deficit, state.load[bus])
            state.island_load[reference_bus] -= shed[bus]
        elif deficit:
            shed[bus] = state.load[bus] * deficit / state.island_load[reference_bus]
        state.angle[bus] += shed[bus]


@routine
def settle(
    network: Network,
    injections: Injections,
    state: OperatingState,
    values: Floats,
    profiles: Floats,
    step: Ints,
    memory: Workspace,
    base_dispatch_pu: Floats,
    rows: Ints,
    shed: Floats,
    proved: Bools,
) -> int:
    """Fill in `shed` and `proved` for the first of `rows`, and return how many that was."""
    may_shed, memory.work[0] = injections.may_shed, 0.0
    for done, row in enumerate(rows):
        if memory.work[0] > WORK_PER_CALL:
            return done
        memory.work[0] += 10 * values.shape[1]
        if switch(network, state, values[row, len(injections.unit_mw) :], profiles[step[row]]):
            factorise(network, state)
            memory.work[0] += len(network.fill)
        if not state.sound[0]:
            continue
        shed[row] = 0.0
        set_load_and_capacity(injections, state, values, row, profiles, step[row])
        for each, bus in enumerate(injections.radial_bus):  # no more than this can be used
            usable = state.load[bus] + state.rating[injections.radial_branch[each]]
            state.supply[bus] = min(state.supply[bus], usable)
        add_up_islands(state)
        balanced = _dispatch(state, base_dispatch_pu)
        alone = True  # with no link from another, an island must shed at least its deficit
        for link, bus in enumerate(injections.link_start):
            alone &= state.island[bus] == state.island[injections.link_end[link]]
        if alone and not balanced:
            _share(injections, state, shed[row])
        if (alone or balanced) and worst_overload(network, state)[1] <= SLACK_MW:
            proved[row] = True
            continue
        for bus in range(len(base_dispatch_pu)):
            if may_shed:
                shed[row, bus] = 0.0
            state.load[bus] -= shed[row, bus]  # or else the deficit stays as it was shared
        proved[row] = redispatch(network, injections, state, may_shed, memory, shed[row])
    return len(rows)


@routine
def stress_terms(
    network: Network,
    injections: Injections,
    state: OperatingState,
    values: Floats,
    profiles: Floats,
    step: Ints,
    rows: Ints,
    terms: Floats,
) -> None:
    """Fill in `terms`, (3, n): the fullest branch, worst island and most nearly cut-off load."""
    buses, built, left = len(network.order), state.output, state.island_output
    for row in rows:
        if switch(network, state, values[row, len(injections.unit_mw) :], profiles[step[row]]):
            factorise(network, state)
        set_load_and_capacity(injections, state, values, row, profiles, step[row])
        add_up_islands(state)
        load = supply = loading = exposure = 0.0
        for bus in range(buses):
            reference_bus = state.island[bus]
            served = min(state.island_load[reference_bus], state.island_supply[reference_bus])
            state.angle[bus] = built[bus] = left[bus] = 0.0
            if served:
                state.angle[bus] = served * (
                    state.supply[bus] / state.island_supply[reference_bus]
                    - state.load[bus] / state.island_load[reference_bus]
                )
            load, supply = load + state.load[bus], supply + state.supply[bus]
        worst_overload(network, state)
        for branch in range(len(network.edge)):
            flow = abs(flow_on(network, state, branch))
            loading = max(loading, flow / (state.rating[branch] + SLACK_MW))
            for bus in network.start[branch], network.end[branch]:
                built[bus] += 1
                left[bus] += state.susceptance[branch] != 0
        for link in range(len(injections.link_start)):
            for way, bus in enumerate((injections.link_end[link], injections.link_start[link])):
                arriving = state.link_mw[link, way] * injections.link_efficiency[link]
                state.island_supply[state.island[bus]] += arriving
                built[bus] += 1
                left[bus] += values[row, len(injections.unit_mw) + len(network.edge) + link] > 0
        ratio = load / max(supply, 1e-6)
        for bus in range(buses):
            ratio = max(ratio, state.island_load[bus] / max(state.island_supply[bus], 1e-6))
            if state.load[bus] > state.supply[bus] + SLACK_MW and left[bus] < built[bus]:
                exposure = max(exposure, (built[bus] - left[bus]) / built[bus])
        terms[0, row], terms[1, row], terms[2, row] = loading, ratio, exposure
