"""Lines, transformers, lines to the boundary, and DC lines."""

import cmath
import math
from typing import Any

from attrs import evolve

from relsim_powsybl._cgmes.buses import Buses
from relsim_powsybl._cgmes.model import Model
from relsim_powsybl._cgmes.ratings import End, Limits
from relsim_powsybl._grid import FIXED_SHIFTS, FIXED_TAPS, Grid, Ratings, Section, Winding

_CONSTANT = "boundary schedule"


class Branches:
    """Adds each kind of connection. pypowsybl gives ohms and siemens."""

    def __init__(self, model: Model, buses: Buses, grid: Grid) -> None:
        self._model, self._buses, self._grid = model, buses, grid
        self._limits = Limits(model, grid.draft)
        self._regulating: dict[str, list[str]] = {}
        for table, remark in ("ratio", FIXED_TAPS), ("phase", FIXED_SHIFTS):
            for row in model.rows(f"{table}_tap_changers"):
                if row.regulating:
                    self._regulating.setdefault(row.id, []).append(remark)

    def add_lines(self) -> None:
        """Add lines, series compensators and equivalent branches."""
        for row in self._model.rows("lines"):
            in_ohms = Section(
                complex(row.r, row.x), complex(row.g1, row.b1), complex(row.g2, row.b2)
            )
            self._add(self._buses.name(row), [(row, 1), (row, 2)], in_ohms)

    def add_transformers(self) -> None:
        """Add transformers at their present taps."""
        for row in self._model.rows("2_windings_transformers"):
            self._add(self._buses.name(row), [(row, 1), (row, 2)], _winding(row, ""), row.rated_s)
        for row in self._model.rows("3_windings_transformers"):
            name, windings = self._buses.name(row), []
            for side in 1, 2, 3:
                bus, kv = self._buses.at(row, side), self._buses.kv(row, side)
                mva = getattr(row, f"rated_s{side}")
                ratings = self._ratings(f"{name}_{side}", [(row, side)], mva)
                section = self._in_pu(_winding(row, side), kv, row.rated_u0)
                windings.append(Winding(bus, section, ratings))
            star = self._buses.new_bus_id(name)
            self._grid.add_star(name, windings, star)
            self._grid.draft.groups[row.id] = self._grid.draft.groups[name]

    def add_boundary_lines(self, *, has_series: bool) -> None:
        """Join the halves of tie lines. Any other ends at a bus with the scheduled exchange."""
        halves = {each.id: each for each in self._model.rows("boundary_lines")}
        for row in self._model.rows("tie_lines"):
            first, second = halves[row.boundary_line1_id], halves[row.boundary_line2_id]
            z = complex(first.r + second.r, first.x + second.x)
            in_ohms = Section(z, complex(first.g, first.b), complex(second.g, second.b))
            name = self._buses.name(row)
            self._add(name, [(first, ""), (second, "")], in_ohms)
        generation = {each.id: each for each in self._model.rows("boundary_lines_generation")}
        for row in (each for each in halves.values() if not each.paired):
            self._add_exchange(row, generation.get(row.id), has_series)

    def _add_exchange(self, row: Any, generation: Any, has_series: bool) -> None:
        grid, name, bus, kv = (
            self._grid,
            self._buses.name(row),
            self._buses.at(row),
            self._buses.kv(row),
        )
        outer = self._buses.new_bus_id(row.pairing_key or name)
        far = grid.add_inner_bus(outer, bus, base_kv=kv)
        section = self._in_pu(Section(complex(row.r, row.x), complex(row.g, row.b)), kv, kv)
        grid.add_branch(name, (bus, far), section, self._ratings(name, [(row, "")]))
        if far is None:
            return
        drawn = complex(row.p0, row.q0)
        if generation:
            drawn -= complex(generation.target_p, 0 if math.isnan(q := generation.target_q) else q)
        if drawn.real < 0:
            mw, mvar = -drawn.real, -drawn.imag
            fixed = {"q_set_mvar": mvar, "q_min_mvar": min(mvar, 0), "q_max_mvar": max(mvar, 0)}
            grid.add_unit(
                f"{name} import", far, None, p_max_mw=mw, p_set_mw=mw, unit_type="import", **fixed
            )
            grid.draft.with_outage_data.add(f"{name} import")
            remark = "Imports over the boundary are firm at their schedule, and can be no more"
            grid.draft.warn(remark, name, mw=mw, risk="either")
            return
        grid.add_load(name, far, drawn)
        if drawn.real:
            remark = "Exports over the boundary are load, and any cut in them is a loss of load"
            grid.draft.warn(remark, name, mw=drawn.real, risk="high")
            if has_series:
                grid.draft.replace(evolve(grid.draft.buses[far], profile=_CONSTANT))
                grid.draft.constant_series[_CONSTANT] = 1.0

    def add_dc_lines(self) -> None:
        """Add DC lines at their converters' rating, and not the one that pypowsybl makes up."""
        stations = [self._model.rows(f"{kind}_converter_stations") for kind in ("lcc", "vsc")]
        converters = {each.id: each for rows in stations for each in rows}
        for row in self._model.rows("hvdc_lines"):
            ends = [converters[row.converter_station1_id], converters[row.converter_station2_id]]
            ends = ends if row.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
            name, objects = self._buses.name(row), [self._model.object(each.id) for each in ends]
            ratings = (each.number("maxP") or each.number("baseS") for each in objects)
            rating = min((each for each in ratings if 0 < each < 1e6), default=None)
            efficiency = math.prod(1 - each.loss_factor / 100 for each in ends)
            efficiency *= 1 - row.r * (rating or row.target_p) / row.nominal_v**2
            buses = [
                self._buses.at(each) if self._model.is_in_service(row.id) else None for each in ends
            ]
            self._grid.add_dc_line(
                name, buses, scheduled_mw=row.target_p, rating_mw=rating, efficiency=efficiency
            )
            if all(buses) and objects[0].kind == "CsConverter":
                remark = "Under AC evaluators, line-commutated converters draw no reactive power"
                self._grid.draft.warn(remark, name, mw=row.target_p, risk="low")

    def _add(
        self, name: str, ends: list[tuple[Any, object]], in_ohms: Section, mva: float = math.nan
    ) -> None:
        section = self._in_pu(in_ohms, *(self._buses.kv(*end) for end in ends))
        buses = [self._buses.at(*end) for end in ends]
        self._grid.add_branch(name, buses, section, self._ratings(name, ends, mva))

    def _ratings(self, name: str, ends: list[tuple[Any, object]], mva: float = math.nan) -> Ratings:
        """Return the ratings of a branch that is in service, and warn of its regulation."""
        if not all(self._buses.at(*end) for end in ends):
            return None, None, None
        terminals = [End(row.id, side, self._buses.kv(row, side)) for row, side in ends]
        ratings = self._limits.ratings(name, terminals, mva)
        for remark in self._regulating.get(ends[0][0].id, ()):
            mw = ratings[0] if remark == FIXED_SHIFTS else 0.0
            self._grid.draft.warn(remark, name, mw=mw or 0.0, risk="high")
        return ratings

    def _in_pu(self, in_ohms: Section, from_kv: float, to_kv: float) -> Section:
        ohms, (z, y_from, y_to, tap) = to_kv**2 / self._grid.base_mva, in_ohms
        return Section(z / ohms, y_from * ohms, y_to * ohms, tap * to_kv / from_kv)


def _winding(row: Any, side: object) -> Section:
    """Return it in ohms. Its ratio multiplies the voltage by rho, and advances it by alpha."""
    r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
    ratio = cmath.rect(getattr(row, f"rho{side}"), math.radians(getattr(row, f"alpha{side}")))
    return Section(complex(r, x), complex(g, b), 0, 1 / ratio)
