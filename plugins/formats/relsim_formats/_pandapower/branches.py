"""The lines, transformers, impedances and DC lines of a pandapower network, in per unit."""

import cmath
import math
from typing import Any

from relsim_formats._cells.table import Row
from relsim_formats._pandapower.net import Net
from relsim_framework import Branch, Bus, InputError, Link

_SIDES = "hv", "mv", "lv"
_SWITCH_R_OVER_X = 0.5
"""As in pandapower's DC optimal power flow."""


def add_branches(net: Net, base_mva: float, hz: float) -> None:
    """Add everything that joins buses."""
    for row, name, buses in net.in_service("line", "from_bus", "to_bus"):
        with row:
            _add(net, "line", row, name, buses, _line(row, net.kv(buses[0]), base_mva, hz))
    for row, name, buses in net.in_service("trafo", "hv_bus", "lv_bus"):
        with row:
            high_kv, low_kv = map(net.kv, buses)
            _add(net, "trafo", row, name, buses, _transformer(row, high_kv, low_kv, base_mva))
    for row, name, buses in net.in_service("trafo3w", *(f"{side}_bus" for side in _SIDES)):
        with row:
            _add_star(net, row, name, buses, base_mva)
    for row, name, buses in net.in_service("impedance", "from_bus", "to_bus"):
        with row:
            _add(net, "impedance", row, name, buses, _series_impedance(net, row, name, base_mva))
    for row, ends in net.series_switches:
        with row:
            _add_switch(net, row, [net.joined(bus) for bus in ends], base_mva)
    for row, name, (start, end) in net.in_service("dcline", "from_bus", "to_bus"):
        with row:
            _add_dc_line(net, row, name, start, end)


def _add(
    net: Net, kind: str, row: Row, name: str, buses: list[str], values: dict[str, Any]
) -> None:
    branch = Branch(id=name, from_bus=buses[0], to_bus=buses[1], **values)
    net.add(kind, branch, row, branch.rating_cont_mva or 0.0)
    if kind != "impedance" and not row.has("max_loading_percent"):
        net.draft.note("With no max_loading_percent, these may be loaded to 100%", name)


def _series_impedance(net: Net, row: Row, name: str, base_mva: float) -> dict[str, Any]:
    mva, r, x = (row.number(column) for column in ("sn_mva", "rft_pu", "xft_pu"))
    b = row.number("bf_pu", 0.0) + row.number("bt_pu", 0.0)
    if (r, x) != (row.number("rtf_pu", r), row.number("xtf_pu", x)):
        remark = "Under AC evaluators, impedances are those of the from side, both ways"
        net.draft.warn(remark, name, mw=mva, risk="either")
    remark = "Impedances are rated at sn_mva, as in pandapower's optimal power flow"
    if mva == base_mva:
        net.draft.warn(f"{remark}, though it is only the base for these", name, mw=mva, risk="high")
    else:
        net.draft.note(remark, name)
    scale = base_mva / mva
    return {"r_pu": r * scale, "x_pu": x * scale, "b_pu": b / scale, "rating_cont_mva": mva}


def _add_switch(net: Net, row: Row, buses: list[str], base_mva: float) -> None:
    name, kv = f"switch_{row.label}", net.kv(buses[0])
    if buses[0] == buses[1]:
        net.draft.leave_out(name, *buses, why="Bypassed by closed switches, and left out")
        return
    x = row.number("z_ohm") * base_mva / kv**2 / math.hypot(1, _SWITCH_R_OVER_X)
    branch = Branch(id=name, from_bus=buses[0], to_bus=buses[1], x_pu=x, r_pu=x * _SWITCH_R_OVER_X)
    net.add("switch", branch, row, math.sqrt(3) * kv * (row.optional("in_ka") or 0.0))


def _add_dc_line(net: Net, row: Row, name: str, start: str, end: str) -> None:
    """Add a link that sends loss_mw + (1 + loss_percent / 100) x what arrives, as in the OPF."""
    p_mw, loss_mw = row.number("p_mw"), row.number("loss_mw", 0.0)
    if not row.has("max_p_mw"):
        net.draft.warn("With no max_p_mw, DC lines carry p_mw at most", name, mw=p_mw, risk="high")
    mw = net.draft.bounded(abs(row.number("max_p_mw", p_mw)), name)
    least = row.optional("min_p_mw") or 0.0
    reverse_mw = -least if least < 0 else 0.0 if p_mw else mw
    if p_mw and not reverse_mw:
        remark = "DC lines carry power only in the direction of p_mw, unless min_p_mw is below 0"
        net.draft.warn(remark, name, mw=mw, risk="high")
    elif least >= 0:
        remark = "DC lines whose p_mw is 0 carry power either way, and in pandapower only one"
        net.draft.warn(remark, name, mw=mw, risk="low")
    if least > 0:
        net.draft.warn("DC lines may carry less than min_p_mw", name, mw=least, risk="low")
    if loss_mw:
        net.draft.add_to_bus(end if p_mw < 0 else start, g_shunt_mw=loss_mw)
        net.draft.note("The constant loss of DC lines is drawn at all times", name)
    if (loss := row.number("loss_percent", 0.0)) < 0:
        raise row.error("loss_percent", "this must be at least 0.")
    limits = (reverse_mw, mw) if p_mw < 0 and least >= 0 else (mw, reverse_mw)
    forward_mw, backward_mw = (max(each - max(loss_mw, 0), 0) for each in limits)
    link = Link(
        id=name,
        from_bus=start,
        to_bus=end,
        forward_mw=forward_mw,
        backward_mw=backward_mw,
        efficiency=1 / (1 + loss / 100),
    )
    net.add("dcline", link, row, mw)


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
    """Return the factor that the tap changers put on the voltage of one winding."""
    return _tap_changer(row, side, "tap") * _tap_changer(row, side, "tap2")


def _tap_changer(row: Row, side: str, tap: str) -> complex:
    legacy = "ideal" if row.flag(f"{tap}_phase_shifter", default=False) else "ratio"
    kind = (
        row.text(f"{tap}_changer_type", "").lower()
        if f"{tap}_changer_type" in row.table
        else legacy
    )
    if row.text(f"{tap}_side", "") != side or not (kind and row.has(f"{tap}_pos")):
        return 1
    steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral", row.number(f"{tap}_pos"))
    size, angle = (
        row.number(f"{tap}_step_percent", 0.0) / 100,
        row.number(f"{tap}_step_degree", 0.0),
    )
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
    area = next(net.draft.buses[bus].area for bus in buses if bus in net.draft.buses)
    net.draft.add(Bus(id=name, base_kv=net.kv(buses[0]), area=area))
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
        inner: complex = row.number("vn_hv_kv") / net.kv(buses[0])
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
        _add(
            net,
            "trafo3w",
            row,
            f"{name}_{side}",
            ends,
            values | {"rating_cont_mva": _rating(row, mva[i])},
        )
