"""A system's figures as arrays in per unit, for both evaluators."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from relsim_framework import Bools, Floats, Ints, States, System

Complexes: TypeAlias = NDArray[np.inexact[Any]]

TOLERANCE_MW = 1e-3
"""Loss of load occurs when total curtailment exceeds this."""
_LEAST_IMPEDANCE = 1e-5
"""In pu on 100 MVA. A branch with less is a bus coupler, whose admittance would swamp the rest."""
_STIFF_IMPEDANCE = 1e-3
"""Across less, as in a star equivalent's leg, 1 pu on both sides of a tap is too far off."""


@frozen(eq=False)
class Network:
    """The buses, units, branches and links. A limit that is absent is infinite."""

    system: System
    load: Complexes
    """(buses,) when the profile is 1."""
    shunt: Complexes
    """(buses,) admittance to earth."""
    v_min: Floats
    v_max: Floats
    unit_bus: Ints
    q_min: Floats
    """(generators,)"""
    q_max: Floats
    ends: Ints
    """(branches, 2) the from and to buses."""
    admittance: Complexes
    """(branches, 2, 2) the current into each end for a unit voltage at each end."""
    rating: Floats
    link_ends: Ints
    """(links, 2)"""
    arc_ends: Ints
    """(2 links, 2) the sending and receiving bus of each link forward, and then backward."""
    arc_efficiency: Floats
    is_coupler: Bools
    """(branches,) whether its impedance is next to none."""

    @classmethod
    def of(cls, system: System) -> "Network":
        """Tabulate `system`."""
        buses, units, base = system.buses, system.generators, system.base_mva
        ends, links = _ends(system, system.branches), _ends(system, system.links)
        impedance = column(system.branches, "r_pu") + 1j * column(system.branches, "x_pu")
        least = _LEAST_IMPEDANCE * base / 100
        return cls(
            system=system,
            load=(system.p_peak_mw + 1j * column(buses, "q_peak_mvar")) / base,
            shunt=(column(buses, "g_shunt_mw") + 1j * column(buses, "b_shunt_mvar")) / base,
            v_min=column(buses, "v_min_pu"),
            v_max=column(buses, "v_max_pu"),
            unit_bus=np.array([system.bus_index[unit.bus] for unit in units], np.int64),
            q_min=column(units, "q_min_mvar", -np.inf) / base,
            q_max=column(units, "q_max_mvar", np.inf) / base,
            ends=ends,
            admittance=_admittances(system, _raised(impedance, least, ends, len(buses))),
            rating=column(system.branches, "rating_cont_mva", np.inf) / base,
            link_ends=links,
            arc_ends=np.vstack([links, links[:, ::-1]]),
            arc_efficiency=np.tile(column(system.links, "efficiency"), 2),
            is_coupler=np.abs(impedance) < least,
        )

    def branch_share(self, states: States) -> Floats:
        """Return the share of each rating that is available. At 0 the branch is open."""
        timeline, share = self.system.timeline, states.values[:, self.system.columns.branches]
        profile = timeline.table[states.step][:, timeline.branch_profile]
        available: Floats = np.maximum(share, 0) * np.where(
            np.isfinite(self.rating), np.maximum(profile, 0), 1
        )
        return available

    def idle_voltages(self) -> Complexes:
        """Return 1 pu as phase shifts and stiff branches' taps would change it: a flat start."""
        branches = self.system.branches
        is_stiff = np.abs(self.admittance[:, 1, 1]) * _STIFF_IMPEDANCE * self.system.base_mva > 100
        shift = np.log(column(branches, "tap_pu")) * is_stiff
        shift = shift + 1j * np.radians(column(branches, "shift_deg"))
        if not shift.any():
            return np.ones(len(self.load), complex)
        across = self.at_buses(self.ends[:, 0]) - self.at_buses(self.ends[:, 1])
        weighted = across @ sparse.diags_array(np.abs(self.admittance[:, 0, 1]))
        laplacian = weighted @ across.T + 1e-6 * sparse.eye_array(len(self.load))
        return np.asarray(np.exp(np.atleast_1d(spsolve(laplacian.tocsc(), weighted @ shift))))

    def start_voltages(self) -> Complexes:
        """Return a flat start in the middle of each band, or of what coupled buses' bands share."""
        node = self.coupled_buses()
        low, high = self.v_min.copy(), self.v_max.copy()
        np.maximum.at(low, node, self.v_min)
        np.minimum.at(high, node, self.v_max)
        return np.asarray(self.idle_voltages() * (low + high)[node] / 2)

    def coupled_buses(self) -> Ints:
        """Return, for each bus, the first of the buses that couplers join it to."""
        return self.joined(self.ends[self.is_coupler])

    def joined(self, ends: Ints) -> Ints:
        """Return, for each bus, the first of the buses that the pairs in `ends` join it to."""
        return _joined(ends, len(self.load))

    def at_buses(self, bus: Ints) -> Any:
        """Return the sparse (buses, items) matrix that sums items over the `bus` of each."""
        places = bus, np.arange(len(bus))
        return sparse.csr_array((np.ones(len(bus)), places), shape=(len(self.load), len(bus)))


def column(elements: Sequence[Any], name: str, absent: float = np.nan) -> Floats:
    """Return one field of each element."""
    values = (getattr(element, name) for element in elements)
    return np.array([absent if value is None else value for value in values], float)


def _ends(system: System, connections: Sequence[Any]) -> Ints:
    ends = [(system.bus_index[c.from_bus], system.bus_index[c.to_bus]) for c in connections]
    return np.array(ends, np.int64).reshape(-1, 2)


def _joined(ends: Ints, count: int) -> Ints:
    graph = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(count, count))
    label = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(label, return_index=True)[1][label])


def _raised(impedance: Complexes, least: float, ends: Ints, buses: int) -> Complexes:
    """Add reactance to couplers, so that the largest of those that touch has the `least` impedance.

    They keep their ratios down to a tenth, and so share a flow as before. No loss is added.
    """
    size, raised = np.abs(impedance), impedance.copy()
    if len(couplers := np.flatnonzero(size < least)):
        node, largest = _joined(ends[couplers], buses)[ends[couplers, 0]], np.zeros(buses)
        np.maximum.at(largest, node, size[couplers])
        ratio = np.maximum((size[couplers] + 1e-300) / (largest[node] + 1e-300), 0.1)
        resistance = impedance.real[couplers]
        reactance = np.sqrt(np.maximum((least * ratio) ** 2 - resistance**2, 0))
        raised[couplers] = resistance + 1j * reactance
    return raised


def _admittances(system: System, impedance: Complexes) -> Complexes:
    """Model each branch as a pi section behind an ideal transformer at its from end."""
    branches, series = system.branches, 1 / impedance
    own = series + (column(branches, "g_pu") + 1j * column(branches, "b_pu")) / 2
    tap = column(branches, "tap_pu") * np.exp(1j * np.radians(column(branches, "shift_deg")))
    entries = own / np.abs(tap) ** 2, -series / tap.conj(), -series / tap, own
    return np.column_stack(entries).reshape(-1, 2, 2)
