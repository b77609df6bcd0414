"""The lines, transformers, impedances and DC lines of a pandapower network, in per unit."""

import cmath
import math
from typing import Any

from relsim_formats._cells.table import Row
from relsim_formats._pandapower.net import Net
from relsim_framework import Branch, Bus, InputError, Link

_SIDES = "hv", "mv", "lv"


def add_branches(net: Net, base_mva: float, hz: float) -> None:
    """Add everything that joins buses."""
    for row, name, buses in net.in_service("line", "from_bus", "to_bus"):
        with row:
            _add(net, row, name, buses, _line(row, net.kv(buses[0]), base_mva, hz))
    for row, name, buses in net.in_service("trafo", "hv_bus", "lv_bus"):
        with row:
            high_kv, low_kv = map(net.kv, buses)
            _add(net, row, name, buses, _transformer(row, high_kv, low_kv, base_mva))
    for row, name, buses in net.in_service("trafo3w", *(f"{side}_bus" for side in _SIDES)):
        with row:
            _add_star(net, row, name, buses, base_mva)
    for row, name, buses in net.in_service("impedance", "from_bus", "to_bus"):
        with row:
            scale = base_mva / row.number("sn_mva")
            r, x = row.number("rft_pu"), row.number("xft_pu")
            b = (row.number("bf_pu", 0.0) + row.number("bt_pu", 0.0)) / scale
            if (r, x) != (row.number("rtf_pu", r), row.number("xtf_pu", x)):
                net.draft.note("Impedances are taken from the from side, both ways", name)
            _add(net, row, name, buses, {"r_pu": r * scale, "x_pu": x * scale, "b_pu": b})
    for row, name, (start, end) in net.in_service("dcline", "from_bus", "to_bus"):
        with row:
            mw = abs(row.number("max_p_mw", row.number("p_mw")))
            mw = net.draft.bounded(mw, name)
            net.draft.note("DC lines are lossless, and carry their limit either way", name)
            net.add(Link(id=name, from_bus=start, to_bus=end, forward_mw=mw, backward_mw=mw), row)


def _add(net: Net, row: Row, name: str, buses: list[str], values: dict[str, Any]) -> None:
    net.add(Branch(id=name, from_bus=buses[0], to_bus=buses[1], **values), row)
    if any(map(row.optional, ("g_us_per_km", "pfe_kw", "gf_pu", "gt_pu"))):
        net.draft.note("Iron losses and the shunt conductance of branches are left out", name)
    if row.flag("tap_dependency_table", default=False) or row.has("tap2_pos"):
        net.draft.note("Tap tables and second tap changers are left out", name)


def _rating(row: Row, mva: float) -> float | None:
    share = row.number("df", 1.0) * row.number("max_loading_percent", 100.0) / 100
    rating = mva * row.number("parallel", 1.0) * share
    return rating if rating and math.isfinite(rating) else None


def _line(row: Row, kv: float, base_mva: float, hz: float) -> dict[str, Any]:
    km, parallel, base_ohm = row.number("length_km"), row.number("parallel", 1.0), kv**2 / base_mva
    siemens = 2 * math.pi * hz * 1e-9 * row.number("c_nf_per_km", 0.0) * km * parallel
    return {
        "r_pu": row.number("r_ohm_per_km") * km / parallel / base_ohm,
        "x_pu": row.number("x_ohm_per_km") * km / parallel / base_ohm,
        "b_pu": siemens * base_ohm,
        "rating_cont_mva": _rating(row, math.sqrt(3) * kv * row.number("max_i_ka", math.inf)),
    }


def _tap(row: Row, side: str) -> complex:
    """Return the factor that the tap changer puts on the voltage of one winding."""
    legacy = "ideal" if row.flag("tap_phase_shifter", default=False) else "ratio"
    kind = row.text("tap_changer_type", "").lower() if "tap_changer_type" in row.table else legacy
    if row.text("tap_side", "") != side or not (kind and row.has("tap_pos")):
        return 1
    steps = row.number("tap_pos") - row.number("tap_neutral", row.number("tap_pos"))
    size, angle = row.number("tap_step_percent", 0.0) / 100, row.number("tap_step_degree", 0.0)
    if not all(map(math.isfinite, (steps * size, steps * angle))) or abs(steps * size) > 2:
        raise InputError("the tap is out of all range.")
    if kind != "ideal":
        return 1 + cmath.rect(steps * size, math.radians(angle))
    return cmath.rect(1, math.radians(steps * angle) or 2 * math.asin(steps * size / 2))


def _impedance(row: Row, side: str = "") -> complex:
    """Return the short-circuit impedance, per unit of the transformer's own rating."""
    total, real = (row.number(f"{name}_{side}percent") / 100 for name in ("vk", "vkr"))
    if abs(real) > abs(total):
        raise row.error(f"vkr_{side}percent", f"this is above vk_{side}percent.")
    return complex(real, math.copysign(math.sqrt(total**2 - real**2), total))


def _magnetising_mvar(row: Row, mva: float) -> float:
    total, real = row.number("i0_percent", 0.0) / 100 * mva, row.number("pfe_kw", 0.0) / 1000
    return -math.sqrt(max(total**2 - real**2, 0))


def _winding(high: complex, low: complex, z: complex, b: float, shift: float) -> dict[str, Any]:
    """Refer a transformer to its low bus. Each side's voltage is given per unit of its bus's."""
    ratio, referred = high / low, abs(low) ** 2
    return {
        "r_pu": z.real * referred,
        "x_pu": z.imag * referred,
        "b_pu": b / referred,
        "tap_pu": abs(ratio),
        "shift_deg": shift + math.degrees(cmath.phase(ratio)),
    }


def _transformer(row: Row, high_kv: float, low_kv: float, base_mva: float) -> dict[str, Any]:
    mva, parallel = row.number("sn_mva"), row.number("parallel", 1.0)
    values = _winding(
        _tap(row, "hv") * row.number("vn_hv_kv") / high_kv,
        _tap(row, "lv") * row.number("vn_lv_kv") / low_kv,
        _impedance(row) * base_mva / mva / parallel,
        _magnetising_mvar(row, mva) * parallel / base_mva,
        row.number("shift_degree", 0.0),
    )
    return values | {"rating_cont_mva": _rating(row, mva)}


def _add_star(net: Net, row: Row, name: str, buses: list[str], base_mva: float) -> None:
    """Add a three-winding transformer as three branches about a bus of its own."""
    net.draft.note("Three-winding transformers are three branches, which fail separately", name)
    net.draft.add(Bus(id=name, base_kv=net.kv(buses[0]), area=net.draft.buses[buses[0]].area))
    mva = [row.number(f"sn_{side}_mva") for side in _SIDES]
    # Between hv and mv, mv and lv, and lv and hv, each on the smaller rating of the two.
    pairs = [
        _impedance(row, f"{side}_") * base_mva / min(mva[i], mva[(i + 1) % 3])
        for i, side in enumerate(_SIDES)
    ]
    for i, (side, bus) in enumerate(zip(_SIDES, buses, strict=True)):
        if row.text(f"{side}_bus") in net.open_at.get(name, ()):
            net.draft.leave_out(f"{name}_{side}", name, bus)
            continue
        z, tap = (pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2, _tap(row, side)
        outer: complex = row.number(f"vn_{side}_kv") / net.kv(bus)
        inner: complex = row.number("vn_hv_kv") / net.kv(name)
        if row.flag("tap_at_star_point", default=False):
            inner /= tap
        else:
            outer *= tap
        if side == "hv":
            ends = [bus, name]
            values = _winding(outer, inner, z, _magnetising_mvar(row, mva[0]) / base_mva, 0)
        else:
            ends = [name, bus]
            values = _winding(inner, outer, z, 0, row.number(f"shift_{side}_degree", 0.0))
        _add(net, row, f"{name}_{side}", ends, values | {"rating_cont_mva": _rating(row, mva[i])})
