"""AC physics that shares no code with relsim-ac: PYPOWER's, for its tests and benchmark."""

import re
import warnings
from itertools import combinations

import numpy as np
from pypower.api import makeYbus, ppoption, runopf, runpf

from relsim_framework import States

_QUIET = {"VERBOSE": 0, "OUT_ALL": 0}


def read_case(path):
    """Read the figures of one of MATPOWER's own, plainly written, case files."""
    text = re.sub(r"%.*", "", path.read_text())
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for name in "bus", "gen", "branch":
        rows = re.split(r"[;\n]", re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1])
        case[name] = np.array([row.split() for row in rows if row.strip()], float)
    return case


def case_of(system, values=None):
    """Write a state of a system as a case, with buses numbered from 0."""
    values = np.ones(system.columns.width) if values is None else values
    columns, at = system.columns, system.bus_index
    bus = np.zeros((len(system.buses), 13))
    for row, (b, factor) in enumerate(zip(system.buses, values[columns.buses], strict=True)):
        kind, load = ("PQ", "PV", "slack").index(b.type) + 1, (b.p_peak_mw, b.q_peak_mvar)
        bus[row, :6] = row, kind, *(factor * np.array(load)), b.g_shunt_mw, b.b_shunt_mvar
        bus[row, 6:] = 1, 1, 0, 100, 1, b.v_max_pu, b.v_min_pu
    gen = np.zeros((len(system.generators), 21))
    for row, (g, value) in enumerate(zip(system.generators, values, strict=False)):
        q_max = 1e5 if g.q_max_mvar is None else g.q_max_mvar
        q_min = -1e5 if g.q_min_mvar is None else g.q_min_mvar
        gen[row, :5] = at[g.bus], value * g.p_set_mw, value * g.q_set_mvar, q_max, q_min
        gen[row, 5:9] = g.v_set_pu, system.base_mva, value != 0, value * g.p_max_mw
    branch = np.zeros((len(system.branches), 13))
    for row, (b, value) in enumerate(zip(system.branches, values[columns.branches], strict=True)):
        branch[row, :5] = at[b.from_bus], at[b.to_bus], b.r_pu, b.x_pu, b.b_pu
        branch[row, 5] = value * (b.rating_cont_mva or 9e4)
        branch[row, 8:] = b.tap_pu, b.shift_deg, value > 0, -360, 360
    return {"version": "2", "baseMVA": system.base_mva, "bus": bus, "gen": gen, "branch": branch}


def voltages(case):
    """Solve the power flow, and put the slack at angle 0."""
    with warnings.catch_warnings(action="ignore"):
        solved, success = runpf(case, ppoption(PF_TOL=1e-10, **_QUIET))
    assert success
    bus = solved["bus"]
    return bus[:, 7] * np.exp(1j * np.radians(bus[:, 8] - bus[bus[:, 1] == 3, 8][0]))


def powers(case, v):
    """Return the MVA into the network at each bus, and into both ends of each branch."""
    base, branch = case["baseMVA"], case["branch"]
    y_bus, *y_ends = makeYbus(base, case["bus"], branch)
    ends = [v[branch[:, end].astype(int)] * (y @ v).conj() for end, y in enumerate(y_ends)]
    return base * v * (y_bus @ v).conj(), base * np.array(ends)


def least_shed_mw(case):
    """Solve the OPF with each load as a dispatchable one. Return NaN if PYPOWER gives up."""
    bus, gen = case["bus"].copy(), case["gen"]
    loaded = np.flatnonzero(bus[:, 2] > 0)
    p, q = bus[loaded, 2], bus[loaded, 3]
    loads = np.zeros((len(loaded), 21))
    loads[:, :5] = np.column_stack([loaded, -p, -q, np.maximum(-q, 0), np.minimum(-q, 0)])
    loads[:, 5:8], loads[:, 9] = (1, case["baseMVA"], 1), -p
    bus[loaded, 2:4] = 0
    cost = np.tile([2.0, 0, 0, 2, 0, 0], (len(gen) + len(loads), 1))
    cost[len(gen) :, 4] = 1
    posed = case | {"bus": bus, "gen": np.vstack([gen, loads]), "gencost": cost}
    with warnings.catch_warnings(action="ignore"):
        solved = runopf(posed, ppoption(**_QUIET))
    return p.sum() + solved["f"] if solved["success"] else np.nan


def breach(system, values, v, dropped, shunt, link_mw):
    """Return the most, in MW, Mvar, MVA or % of voltage, by which an operating point is wrong.

    `dropped` and `shunt` are the shares of each load that is off and of each shunt that is on.
    `link_mw` is what each link is sent forward, and then what each is sent backward.
    """
    case, live = case_of(system, values), v != 0
    bus, gen = case["bus"], case["gen"][case["gen"][:, 7] > 0]
    bus[:, 5] *= shunt
    output, flows = powers(case, v)
    output += (bus[:, 2] + 1j * bus[:, 3]) * (1 - dropped)
    excess = [np.abs(flows).max(axis=0) - case["branch"][:, 5]]
    sent = np.reshape(link_mw, (2, -1))
    for link, value, out, back in zip(
        system.links, values[system.columns.links], *sent, strict=True
    ):
        output[system.bus_index[link.from_bus]] += out - link.efficiency * back
        output[system.bus_index[link.to_bus]] += back - link.efficiency * out
        excess.append([out - value * link.forward_mw, back - value * link.backward_mw, -out, -back])
    q_max, q_min, p_max = (
        live * np.bincount(gen[:, 0].astype(int), gen[:, k], len(bus)) for k in (3, 4, 8)
    )
    excess += [-output.real, output.real - p_max, q_min - output.imag, output.imag - q_max]
    excess += [100 * (np.abs(v) - bus[:, 11]), 100 * live * (bus[:, 12] - np.abs(v))]
    excess += [-dropped, dropped - 1, -shunt, shunt - 1]
    return np.concatenate(excess).max()


def branch_outages(system):
    """Return the ids and the states of every single and double branch outage."""
    first, count = system.columns.branches.start, len(system.branches)
    sets = [*combinations(range(count), 1), *combinations(range(count), 2)]
    values = np.ones((len(sets), system.columns.width))
    for row, out in enumerate(sets):
        values[row, first + np.array(out)] = 0
    return [tuple(system.branches[i].id for i in out) for out in sets], States.of(values)


def snapshots(system, count, rng, factor=1.0):
    """Draw outages at `factor` times their usual chance."""
    rates = np.array([(c.failure_rate_per_h, c.repair_rate_per_h or 1) for c in system.components])
    values = np.ones((count, system.columns.width))
    values[:, : len(rates)] = rng.random((count, len(rates))) > factor * rates[:, 0] / rates.sum(1)
    return States.of(values)
