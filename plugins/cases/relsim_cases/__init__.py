"""Built-in test systems."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from relsim_framework import hookimpl

__all__: list[str] = []


def _present(places: dict[str, str]) -> dict[str, Any]:
    parts = {name: f"{__name__}.{place}".rpartition(".") for name, place in places.items()}
    return {n: getattr(import_module(m), c) for n, (m, _, c) in parts.items() if find_spec(m)}


@hookimpl
def relsim_cases() -> dict[str, Any]:
    """Register the cases."""
    return _present(
        {
            "rts79": "_rts79.Rts79",
            "rbts": "_rbts.Rbts",
            "rbts-reinforced": "_rbts.RbtsReinforced",
            "rts96": "_rts96.Rts96",
            "four-bus": "_four_bus.FourBus",
            "four-bus-ageing": "_four_bus_ageing.FourBusAgeing",
            "three-node-wind": "_three_node_wind.ThreeNodeWind",
            "ieee30": "_ieee30.Ieee30",
        }
    )
