"""From a model to a draft, with a warning of every object that does not reach it."""

from relsim_formats import Draft

from relsim_powsybl._cgmes import classes
from relsim_powsybl._cgmes.branches import Branches
from relsim_powsybl._cgmes.buses import Buses
from relsim_powsybl._cgmes.injections import Injections
from relsim_powsybl._cgmes.model import Model
from relsim_powsybl._grid import Grid

_BASE_MVA = 100.0


def draft_of(model: Model, name: str, *, has_series: bool) -> Draft:
    """Return what the model holds."""
    grid = Grid(name, _BASE_MVA)
    buses = Buses(model, grid)
    injections, branches = Injections(model, buses, grid), Branches(model, buses, grid)
    injections.add_loads()
    injections.add_generators()
    injections.add_shunts()
    injections.add_compensators()
    branches.add_lines()
    branches.add_transformers()
    branches.add_boundary_lines(has_series=has_series)
    branches.add_dc_lines()
    _warn_of_the_rest(model, grid.draft)
    return grid.finished()


def _warn_of_the_rest(model: Model, draft: Draft) -> None:
    if model.skipped:
        draft.note("These files are not CIM/XML, and are not read", *model.skipped)
    found = {*model.network.get_identifiables().index, *model.network.get_aliases()["alias"]}
    found |= _exchanges(model)
    for each in model.of(classes.EQUIPMENT):
        is_idle = each.kind == "EquivalentInjection" and not (
            each.number("p") or each.number("maxP")
        )
        if each.id not in found and model.is_in_service(each.id) and not is_idle:
            remark = f"pypowsybl cannot connect these ({each.kind}), so they are left out"
            mw = each.number("p") or each.number("activePower")
            draft.warn(remark, each.name, mw=mw, risk="either")
    for each in model.of(set(model.kinds) - classes.READ - classes.NO_EFFECT):
        remark = f"Objects of the class {each.kind:.60} are not read"
        remark = remark if each.kind else "The equipment profile lacks these, which others describe"
        draft.warn(remark, each.name, mw=each.number("p"), risk="either")


def _exchanges(model: Model) -> set[str]:
    """Return what stands for the other side of a boundary, which is read with the line there."""
    halves = model.rows("boundary_lines")
    paired = {row.id for row in halves if row.paired}
    places = [
        (each.values.get("ConductingEquipment", ""), node)
        for each in model.of({"Terminal"})
        if (node := each.values.get("ConnectivityNode") or each.values.get("TopologicalNode"))
    ]
    nodes = {node for owner, node in places if owner in paired}
    beside = {owner for owner, node in places if node in nodes}
    cancelled = beside & {each.id for each in model.of({"EquivalentInjection"})}
    return cancelled | {getattr(row, "CGMES.EquivalentInjection", "") for row in halves}
