"""The groups and datasets of a PRAS file, as its specification lists them. All are read."""

from typing import NamedTuple


class Group(NamedTuple):
    """One kind of item."""

    fields: tuple[str, ...]
    """Of the list of items, `_core`."""
    datasets: dict[str, str]
    """By the field of ours that each fills."""


ATTRIBUTES = (
    *("pras_dataversion", "start_timestamp", "timestep_count", "timestep_length"),
    *("timestep_unit", "power_unit", "energy_unit"),
)
"""Any others are the user's own description of the system."""
OUTAGES = {"failure": "failureprobability", "repair": "repairprobability"}
DIRECTIONS = {"forward_mw": "forwardcapacity", "backward_mw": "backwardcapacity"}
_UNIT = "name", "region", "category"
_STORE = {
    "charge_mw": "chargecapacity",
    "discharge_mw": "dischargecapacity",
    "energy_mwh": "energycapacity",
    "charge_efficiency": "chargeefficiency",
    "discharge_efficiency": "dischargeefficiency",
    "carryover_per_h": "carryoverefficiency",
}
_RESERVOIR = {
    "inflow_mw": "inflow",
    "injection_mw": "gridinjectioncapacity",
    "withdrawal_mw": "gridwithdrawalcapacity",
}
_DEMAND_RESPONSE = {
    "charge_mw": "paybackcapacity",
    "discharge_mw": "borrowcapacity",
    "energy_mwh": "energycapacity",
    "charge_efficiency": "paybackefficiency",
    "discharge_efficiency": "borrowefficiency",
    "carryover_per_h": "borrowedenergyinterest",
    "payback_h": "allowablepaybackperiod",
}
GROUPS = {
    "regions": Group(("name",), {"p_peak_mw": "load"}),
    "generators": Group(_UNIT, {"p_max_mw": "capacity"} | OUTAGES),
    "storages": Group(_UNIT, _STORE | OUTAGES),
    "generatorstorages": Group(_UNIT, _STORE | _RESERVOIR | OUTAGES),
    "demandresponses": Group(_UNIT, _DEMAND_RESPONSE | OUTAGES),
    "interfaces": Group(("region_from", "region_to"), DIRECTIONS),
    "lines": Group(("name", "region_from", "region_to", "category"), DIRECTIONS | OUTAGES),
}
OTHER_SPELLINGS = {"borrowedenergyinterest": "borrowed_energy_interest"}
"""PRAS writes the first, and its specification has the second."""
OPTIONAL = {"borrowefficiency": 1.0, "paybackefficiency": 1.0}
