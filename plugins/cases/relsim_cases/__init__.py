"""Built-in test systems."""

from relsim_cases._four_bus import FourBus
from relsim_cases._four_bus_ageing import FourBusAgeing
from relsim_cases._ieee30 import Ieee30
from relsim_cases._rbts import Rbts, RbtsReinforced
from relsim_cases._rts79 import Rts79
from relsim_cases._rts96 import Rts96
from relsim_cases._three_node_wind import ThreeNodeWind
from relsim_framework import CasePlugin, hookimpl

__all__: list[str] = []


@hookimpl
def relsim_cases() -> dict[str, type[CasePlugin]]:
    """Register the cases."""
    return {
        "rts79": Rts79,
        "rbts": Rbts,
        "rbts-reinforced": RbtsReinforced,
        "rts96": Rts96,
        "four-bus": FourBus,
        "four-bus-ageing": FourBusAgeing,
        "three-node-wind": ThreeNodeWind,
        "ieee30": Ieee30,
    }
