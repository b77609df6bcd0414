"""Compiled loops over states: the screen that proves their optimum, and the stress."""

from relsim_dc_opf._screens.compiling import inlined, kernel
from relsim_dc_opf._screens.flows import (
    Scene,
    factorise,
    flow_on,
    switch,
    take_stock,
    worst_overload,
)
from relsim_dc_opf._screens.grid import Network, Plant
from relsim_dc_opf._screens.redispatch import SLACK_MW, Workspace, repair
from relsim_framework import Bools, Floats, Ints


@inlined
def _dispatch(scene: Scene, lean: Floats) -> bool:
    """Run each bus at the share `lean` of its supply, then balance each island. Say if all are."""
    balanced = True
    for bus in range(len(lean)):
        scene.output[bus] = lean[bus] * scene.supply[bus]
        scene.island_output[scene.island[bus]] += scene.output[bus]
    for bus in range(len(lean)):
        root = scene.island[bus]
        load, supply = scene.island_load[root], scene.island_supply[root]
        output = scene.island_output[root]
        if load >= supply:
            scene.output[bus] = scene.supply[bus]
            balanced &= load == supply
        elif load > output:
            headroom = scene.supply[bus] - scene.output[bus]
            scene.output[bus] += headroom * (load - output) / (supply - output)
        elif scene.output[bus]:
            scene.output[bus] *= load / output
        scene.angle[bus] = scene.output[bus] - scene.load[bus]
    return balanced


@inlined
def _share(plant: Plant, scene: Scene, by_priority: bool, shed: Floats) -> None:
    """Share out each island's deficit as if it had no network."""
    for bus in plant.shedding_order:
        root = scene.island[bus]
        deficit = max(scene.island_load[root] - scene.island_supply[root], 0.0)
        if by_priority:
            shed[bus] = min(deficit, scene.load[bus])
            scene.island_load[root] -= shed[bus]
        elif deficit:
            shed[bus] = scene.load[bus] * deficit / scene.island_load[root]
        scene.angle[bus] += shed[bus]


@kernel
def settle(
    network: Network,
    plant: Plant,
    scene: Scene,
    values: Floats,
    profiles: Floats,
    step: Ints,
    memory: Workspace,
    lean: Floats,
    by_priority: bool,
    shed: Floats,
    proved: Bools,
) -> None:
    """Fill in `shed`, which begins as zeros, for each state that is not yet `proved`."""
    sound, alone = True, not len(plant.link_mw)
    for row in range(len(values)):
        if proved[row]:
            continue
        if switch(network, scene, values, row, len(plant.unit_mw)):
            sound = factorise(network, scene)
        if not sound:
            continue
        take_stock(plant, scene, values, row, profiles, step[row])
        balanced = _dispatch(scene, lean)
        if alone and not balanced:  # with no link, an island must shed at least its deficit
            _share(plant, scene, by_priority, shed[row])
        if (alone or balanced) and worst_overload(network, scene)[1] <= SLACK_MW:
            proved[row] = True
            continue
        for bus in range(len(lean)):
            if by_priority:
                shed[row, bus] = 0.0
            scene.load[bus] -= shed[row, bus]  # the proportional rule can only be tried as it is
        proved[row] = repair(network, plant, scene, by_priority, memory, shed[row])


@kernel
def stress(
    network: Network,
    plant: Plant,
    scene: Scene,
    values: Floats,
    profiles: Floats,
    step: Ints,
    grades: Floats,
) -> None:
    """Grade each state by its worst island, its most nearly cut-off load and its fullest branch."""
    buses, built, left = len(network.order), scene.output, scene.island_output
    for row in range(len(values)):
        if switch(network, scene, values, row, len(plant.unit_mw)):
            factorise(network, scene)
        take_stock(plant, scene, values, row, profiles, step[row])
        load = supply = loading = exposure = 0.0
        for bus in range(buses):
            root = scene.island[bus]
            served = min(scene.island_load[root], scene.island_supply[root])
            scene.angle[bus] = built[bus] = left[bus] = 0.0
            if served:
                scene.angle[bus] = served * (
                    scene.supply[bus] / scene.island_supply[root]
                    - scene.load[bus] / scene.island_load[root]
                )
            load, supply = load + scene.load[bus], supply + scene.supply[bus]
        worst_overload(network, scene)
        for branch in range(len(network.edge)):
            loading = max(loading, abs(flow_on(network, scene, branch)) / scene.rating[branch])
            for bus in network.start[branch], network.end[branch]:
                built[bus] += 1
                left[bus] += scene.susceptance[branch] != 0
        for link in range(len(plant.link_start)):
            for way, bus in enumerate((plant.link_end[link], plant.link_start[link])):
                scene.island_supply[scene.island[bus]] += scene.link_mw[link, way]
                built[bus] += 1
                left[bus] += values[row, len(plant.unit_mw) + len(network.edge) + link] > 0
        ratio = load / max(supply, 1e-6)
        for bus in range(buses):
            ratio = max(ratio, scene.island_load[bus] / max(scene.island_supply[bus], 1e-6))
            if scene.load[bus] > scene.supply[bus] and left[bus] < built[bus]:
                exposure = max(exposure, (built[bus] - left[bus]) / built[bus])
        margin = (1 - exposure) * (1 - 0.5 * loading / (1 + loading))
        grades[row] = 1 - (1 - ratio) * margin if ratio < 1 else ratio
