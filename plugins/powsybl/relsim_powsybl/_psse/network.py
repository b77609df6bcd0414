"""From a case's records to a draft."""

from collections.abc import Callable, Sequence
from functools import partial

from relsim_formats import Draft

from relsim_framework import InputError, located
from relsim_powsybl._grid import Grid
from relsim_powsybl._psse import converters, injections
from relsim_powsybl._psse.branches import Branches
from relsim_powsybl._psse.records import Case, Record
from relsim_powsybl._psse.topology import Topology

_EQUIPMENT = {
    "load": injections.add_load,
    "fixshunt": injections.add_fixed_shunt,
    "swshunt": injections.add_switched_shunt,
    "generator": injections.add_generator,
    "indmach": injections.add_induction_machine,
    "twotermdc": converters.add_two_terminal_line,
    "vscdc": converters.add_vsc_line,
    "facts": converters.add_facts_device,
}


def draft_of(case: Case, name: str, rating_sets: Sequence[int]) -> Draft:
    """Return what the case holds."""
    heading = next(case.of("caseid"))
    with located(heading.place):
        if heading.whole("ic"):
            raise InputError("IC is not 0, so this only changes another case. Export the whole.")
        grid = Grid(name, heading.positive("sbase", 100))
    topology = Topology(case, grid)
    branches = Branches(case, topology, grid, rating_sets)
    adders: dict[str, Callable[[Record], None]] = {
        "acline": branches.add_line,
        "sysswd": branches.add_switch,
        "transformer": branches.add_transformer,
        **{kind: partial(add, topology=topology, grid=grid) for kind, add in _EQUIPMENT.items()},
    }
    for kind, add in adders.items():
        for record in case.of(kind):
            with located(record.place):
                add(record)
    _warn_of_the_rest(case, grid.draft)
    return grid.finished()


def _warn_of_the_rest(case: Case, draft: Draft) -> None:
    grids = {each.text("name"): each for each in case.of("ntermdc") if each.number("mdc")}
    flows: dict[str, list[float]] = {name: [0.0] for name in grids}
    for converter in case.of("ntermdcconv"):
        owner = grids.get(converter.text("name"))
        if owner and owner.number("mdc") == 1 and converter.number("ib") != owner.number("vconv"):
            flows[converter.text("name")].append(abs(converter.number("setvl")))
    for name, mw in flows.items():
        draft.warn("Multi-terminal DC lines are left out", name, mw=max(mw), risk="high")
    if devices := [each.text("name") for each in case.of("gne") if each.number("stat", 1)]:
        draft.warn("GNE devices are left out", *devices, risk="either")
    if case.unknown:
        draft.warn("These are not known, and not read", *case.unknown, risk="either")
