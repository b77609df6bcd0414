"""What the tests of both formats share: reading, and flows by relsim and by pypowsybl."""

import numpy as np
import pytest
from relsim_ac import power_flow

from relsim_framework import InputError, Registry, load_study, run

_REGISTRY = Registry.installed()


def read(path, **options):
    return load_study({"system": {"path": path, **options}}, registry=_REGISTRY).system


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    assert path.name in str(caught.value)
    return str(caught.value)


def by_id(system):
    return {each.id: each for each in (*system.buses, *system.components)}


def elements(system):
    return {each.id: each for each in system.buses}, {each.id: each for each in system.components}


def warning(system, words):
    (found,) = [each for each in system.warnings if words in each]
    return found


def shed_mw(path, **settings):
    settings = {"stop.max_samples": 2, "sampler.hours": 1, **settings}
    return run(path, evaluator="dc-opf", cov=0, workers=1, settings=settings)["EENS"].value


def ac_flows_mw(system):
    """Return what enters each branch at its from end."""
    voltage, flows = dict(zip(system.bus_index, power_flow(system), strict=True)), {}
    for each in system.branches:
        inner = voltage[each.from_bus] / (each.tap_pu * np.exp(1j * np.radians(each.shift_deg)))
        current = (inner - voltage[each.to_bus]) / complex(each.r_pu, each.x_pu)
        current += inner * complex(each.g_pu, each.b_pu) / 2
        flows[each.id] = (inner * current.conjugate()).real * system.base_mva
    return flows


def dc_flows_mw(system):
    at, branches = system.bus_index, system.branches
    incidence = np.zeros((len(branches), len(at)))
    for row, each in zip(incidence, branches, strict=True):
        row[[at[each.from_bus], at[each.to_bus]]] = 1, -1
    b = np.array([system.base_mva / (each.x_pu * each.tap_pu) for each in branches])
    shifted = b * np.radians([each.shift_deg for each in branches])
    net = incidence.T @ shifted - [bus.p_peak_mw for bus in system.buses]
    for unit in system.generators:
        net[at[unit.bus]] += unit.p_set_mw
    free = [bus.type != "slack" for bus in system.buses]
    incidence = incidence[:, free]
    angles = np.linalg.solve(incidence.T @ (b[:, None] * incidence), net[free])
    return dict(
        zip((each.id for each in branches), b * (incidence @ angles) - shifted, strict=True)
    )


def pypowsybl_flows_mw(network, system, kind):
    """Return the same from pypowsybl's "ac" or "dc" load flow, with our slack bus."""
    from pypowsybl import loadflow

    ours = by_id(system)

    def rows(table):
        for key, row in getattr(network, f"get_{table}")().iterrows():
            is_named = row["name"] in ours or f"{row['name']}_1" in ours
            yield row["name"] if is_named else key.replace(" ", ""), row

    slack = next(unit.id for unit in system.generators if ours[unit.bus].type == "slack")
    parameters = loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": dict(rows("generators"))[slack].bus_id,
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
        },
    )
    assert getattr(loadflow, f"run_{kind}")(network, parameters)[0].status.name == "CONVERGED"
    flows = {k: row.p1 for table in ("lines", "2_windings_transformers") for k, row in rows(table)}
    flows |= {k: row.p for k, row in rows("boundary_lines")}
    halves = network.get_boundary_lines().p
    flows |= {k: halves[row.boundary_line1_id] for k, row in rows("tie_lines")}
    for key, row in rows("3_windings_transformers"):
        flows |= {f"{key}_{side}": row[f"p{side}"] for side in (1, 2, 3)}
    return {each.id: flows[each.id] for each in system.branches}


def assert_flows_agree(network, system, ac_mw=1e-4):
    for kind, ours, mw in ("dc", dc_flows_mw, 1e-6), ("ac", ac_flows_mw, ac_mw):
        assert ours(system) == pytest.approx(pypowsybl_flows_mw(network, system, kind), abs=mw)
