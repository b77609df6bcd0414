"""A system's figures as arrays in per unit, for both evaluators."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from relsim_framework import Floats, InputError, Ints, System, listing

Complexes: TypeAlias = NDArray[np.inexact[Any]]

TOLERANCE_MW = 1e-3
"""Loss of load occurs when total curtailment exceeds this."""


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

    @classmethod
    def of(cls, system: System) -> "Network":
        """Tabulate `system`."""
        buses, units, base = system.buses, system.generators, system.base_mva
        return cls(
            system=system,
            load=(system.p_peak_mw + 1j * column(buses, "q_peak_mvar")) / base,
            shunt=(column(buses, "g_shunt_mw") + 1j * column(buses, "b_shunt_mvar")) / base,
            v_min=column(buses, "v_min_pu"),
            v_max=column(buses, "v_max_pu"),
            unit_bus=np.array([system.bus_index[unit.bus] for unit in units], np.int64),
            q_min=column(units, "q_min_mvar", -np.inf) / base,
            q_max=column(units, "q_max_mvar", np.inf) / base,
            ends=_ends(system, system.branches),
            admittance=_admittances(system),
            rating=column(system.branches, "rating_cont_mva", np.inf) / base,
            link_ends=_ends(system, system.links),
        )

    def idle_angles(self) -> Floats:
        """Return the angles that the phase shifters alone would set: where iterations begin."""
        shift = np.radians(column(self.system.branches, "shift_deg"))
        if not shift.any():
            return np.zeros(len(self.load))
        across = self.at_buses(self.ends[:, 0]) - self.at_buses(self.ends[:, 1])
        weighted = across @ sparse.diags_array(np.abs(self.admittance[:, 0, 1]))
        laplacian = weighted @ across.T + 1e-6 * sparse.eye_array(len(self.load))
        return np.atleast_1d(spsolve(laplacian.tocsc(), weighted @ shift))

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


def _admittances(system: System) -> Complexes:
    """Model each branch as a pi section behind an ideal transformer at its from end."""
    branches = system.branches
    if shorts := [branch.id for branch in branches if abs(branch.r_pu + 1j * branch.x_pu) < 1e-9]:
        raise InputError(
            f"AC power flow needs an impedance in every branch, but r_pu and x_pu are 0 in "
            f"{listing(shorts)}. Give a small x_pu such as 0.0001, or merge the two buses."
        )
    series = 1 / (column(branches, "r_pu") + 1j * column(branches, "x_pu"))
    own = series + 0.5j * column(branches, "b_pu")
    tap = column(branches, "tap_pu") * np.exp(1j * np.radians(column(branches, "shift_deg")))
    entries = own / np.abs(tap) ** 2, -series / tap.conj(), -series / tap, own
    return np.column_stack(entries).reshape(-1, 2, 2)
