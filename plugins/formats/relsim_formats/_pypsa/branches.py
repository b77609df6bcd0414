"""PyPSA's lines and transformers. Per-unit values are on 100 MVA."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from relsim_formats._cells.files import read_table
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Row
from relsim_formats._cells.text import key
from relsim_formats._draft.profiles import with_rating
from relsim_formats._pypsa.network import Asset, Network
from relsim_framework import Branch

_BASE_MVA = 100.0


def add_branches(net: Network) -> None:
    """Add the lines and the transformers."""
    for kind, impedance in ("lines", _line), ("transformers", _transformer):
        types = _Types(net, kind.removesuffix("s") + "_types")
        for asset in net.assets[kind]:
            with (row := asset.row):
                standard, buses = types.of(row), list(asset.ports.values())
                mva = net.nominal(asset)
                if (
                    standard
                    and kind == "transformers"
                    and not row.flag("s_nom_extendable", default=False)
                ):
                    mva = standard.number("s_nom")
                if not mva and row.flag("s_nom_extendable", default=False):
                    net.draft.leave_out(asset.id, *buses, why="Not built, and left out")
                elif not mva and kind == "transformers":
                    net.draft.left_out[asset.id] = frozenset(buses)
                    net.draft.warn(
                        "Transformers whose s_nom is 0 are left out", asset.id, risk="high"
                    )
                else:
                    _add_branch(net, asset, mva, impedance(net, asset, standard))


class _Types:
    """Standard types: the network's own, and then those of an installed PyPSA."""

    def __init__(self, net: Network, name: str) -> None:
        self._name, self._known = name, {row.text("name"): row for row in net.table(name) or ()}

    def of(self, row: Row) -> Row | None:
        if (name := row.text("type", "")) and name not in self._known:
            self._known = {each.text("name"): each for each in self._installed()} | self._known
            if name not in self._known:
                raise row.error(
                    "type",
                    f"the type {name!r:.60} is not in the network. If it is a standard type, "
                    "install PyPSA (the extra `pypsa`), which has their figures.",
                )
        return self._known.get(name)

    def _installed(self) -> Iterator[Row]:
        if (spec := find_spec("pypsa")) and spec.origin:
            for file in Path(spec.origin).parent.glob(f"**/standard_types/{self._name}.csv"):
                yield from read_table(file, among("name", "f_nom"))


def _add_branch(net: Network, asset: Asset, mva: float, values: dict[str, Any]) -> None:
    start, end = asset.ports.values()
    if values.pop("tap_side", 0):  # the same branch, seen from its other end
        start, end, values["shift_deg"] = end, start, -values["shift_deg"]
    share = net.values(asset, "s_max_pu", 1.0)
    rating = np.where(share > 0, mva, 0) * share if mva else np.zeros(1)
    if not rating.any():
        net.draft.warn(
            "With an s_nom or s_max_pu of 0, these carry nothing and hold both their ends at one "
            "angle, as in PyPSA's optimisation. Give them a rating, or make them inactive",
            asset.id,
            mw=mva if math.isfinite(mva) else 0.0,
            risk="high",
        )
    branch = with_rating(
        net.draft, Branch(id=asset.id, from_bus=start, to_bus=end, **values), rating
    )
    net.add(branch, asset, float(rating.max()) if np.isfinite(rating).all() else 0.0)


def _line(net: Network, asset: Asset, standard: Row | None) -> dict[str, Any]:
    row, bus = asset.row, asset.bus
    r, x, b = (row.number(name, 0.0) for name in "rxb")
    if standard:
        km, parallel = row.number("length", 0.0), row.number("num_parallel", 1.0)
        r, x = (standard.number(f"{name}_per_length") * km / parallel for name in "rx")
        farad = 1e-9 * standard.number("c_per_length", 0.0) * km * parallel
        b = 2 * math.pi * standard.number("f_nom", 50.0) * farad
    base_ohm = (net.draft.buses[bus].base_kv or 1.0) ** 2 / _BASE_MVA
    carrier = key(net.buses[bus].text("carrier", "AC"))
    if (carrier == "dc" and r) or not x:
        net.draft.note("Flow divides by the resistance of these lines", asset.id)
        x = r
    elif carrier != "ac":
        remark = "Flow divides by reactance, where PyPSA uses resistance as the carrier is not AC"
        net.draft.warn(remark, asset.id, mw=row.optional("s_nom") or 0.0, risk="either")
    return {"r_pu": r / base_ohm, "x_pu": x / base_ohm, "b_pu": b * base_ohm}


def _transformer(net: Network, asset: Asset, standard: Row | None) -> dict[str, Any]:
    row = asset.row
    r, x, b = (row.number(name, 0.0) for name in "rxb")
    mva, tap = row.number("s_nom", 0.0) or net.nominal(asset), row.number("tap_ratio", 1.0)
    if standard:
        mva, parallel = standard.number("s_nom"), row.number("num_parallel", 1.0)
        z, r = standard.number("vsc") / 100, standard.number("vscr", 0.0) / 100
        y, g = standard.number("i0", 0.0) / 100, standard.number("pfe", 0.0) / 1000 / mva
        x, b = math.sqrt(max(z**2 - r**2, 0)), -math.sqrt(max(y**2 - g**2, 0))
        r, x, b = r / parallel, x / parallel, b * parallel
        steps = row.number("tap_position", 0.0) - standard.number("tap_neutral", 0.0)
        tap = 1 + steps * standard.number("tap_step", 0.0) / 100
    if b and row.text("model", "t") == "t":
        remark = "Under AC evaluators, transformers have the pi model in place of the T model"
        net.draft.warn(remark, asset.id, mw=mva, risk="either")
    scale = _BASE_MVA / mva
    return {
        "r_pu": r * scale,
        "x_pu": x * scale,
        "b_pu": b / scale,
        "tap_pu": tap or 1.0,
        "shift_deg": (standard or row).number("phase_shift", 0.0),
        "tap_side": (standard or row).number("tap_side", 0.0),
    }
