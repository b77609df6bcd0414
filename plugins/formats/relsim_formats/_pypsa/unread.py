"""Warns of all in a PyPSA network that is not modelled."""

import re

import numpy as np

from relsim_formats._coverage import Element, Unread, check_columns, warn_unread
from relsim_formats._pypsa.network import SIZES, Network
from relsim_formats._pypsa.schema import (
    COMPONENTS,
    EXPANSION_LIMITS,
    OF_NO_EFFECT,
    STATIC_ONLY,
    attributes_of,
)

_UNKNOWN = Unread("These have a series that is not known, and not read", "either", ())
_PIECEWISE = Unread("Piecewise curves are not read, and the static value holds", "either")


def warn_of_the_rest(net: Network) -> None:
    """Go through the tables, their columns, and the series."""
    elements = {
        kind: [Element(asset.row, asset.id, mw) for asset, mw in assets]
        for kind, assets in net.modelled_mw.items()
    }
    elements["buses"] = [
        Element(net.buses[b.id], b.id, b.p_peak_mw) for b in net.draft.buses.values()
    ]
    for kind, rows in elements.items():
        attributes = attributes_of(kind, rows[0].row.table.header if rows else [])
        check_columns(net.draft, kind, attributes, rows, can_fail=kind in SIZES)
    for row in net.table("global_constraints") or ():
        if row.text("type", "") not in EXPANSION_LIMITS:
            remark = "These global_constraints, which can limit energy, are not enforced"
            net.draft.warn(remark, row.text("name"), risk="low")
    for name in net.tables:
        kind, _, attribute = name.partition("-")
        if kind not in (*COMPONENTS, *OF_NO_EFFECT):
            net.draft.warn("These tables are not known, and not modelled", name, risk="either")
        elif attribute and elements.get(kind):
            _check_series(net, kind, attribute, elements[kind])


def _check_series(net: Network, kind: str, attribute: str, elements: list[Element]) -> None:
    if curve := re.fullmatch(r"(.*)[-_](pw|piecewise)", attribute):
        if "cost" not in curve[1] and kind != "generators":
            warn_unread(net.draft, curve[1], _PIECEWISE, elements)
        return
    name, listed = f"{kind}-{attribute}", attributes_of(kind, [attribute])
    usual = None if attribute in listed.names else _UNKNOWN
    if not (unread := STATIC_ONLY.get(name) or listed.unread.get(attribute, usual)):
        return
    table, owners = net.table(name), net.owners(name)
    assert table is not None
    for each in elements:
        if (column := owners.get(each.row.text("name"))) is None:
            continue
        if unread is _UNKNOWN:
            matters = table.holds(column)
        else:
            values = table.numbers(column, gaps=True)
            matters = not np.isin(values[~np.isnan(values)], unread.harmless).all()
        if matters:
            warn_unread(net.draft, f"the series {attribute}", unread, [each])
