"""PyPSA's components and attributes, static and varying, and what becomes of each."""

import math
import re

from relsim_formats._coverage import Attributes, Unread

_COSTS = (
    "capital_cost overnight_cost discount_rate fom_cost marginal_cost_quadratic start_up_cost "
    "shut_down_cost stand_by_cost spill_cost marginal_cost_storage"
)
_PLANNING = "build_year lifetime"  # which apply to investment periods only
_RESULTS = (
    "p q p0 p1 q0 q1 sub_network status start_up shut_down maintenance maintenance_start mu_upper "
    "mu_lower mu_p_set mu_ramp_limit_up mu_ramp_limit_down mu_energy_balance "
    "capital_cost_piecewise_opt marginal_cost_piecewise_opt"
)
_ANY = f"{_COSTS} {_PLANNING} {_RESULTS}"
_COMMITMENT = (
    "committable p_init up_time_before down_time_before maintenance_duration maintenance_pu "
    "maintenance_events"
)
"""Of no effect but through the attributes that raise a warning."""
_RAMP = Unread("Ramp limits are not enforced", "low", (math.inf, 1.0))
_UP_OR_DOWN = Unread("Minimum up and down times are not enforced", "low", (0.0, 1.0))
_OPERATION = {
    **{f"ramp_limit_{change}": _RAMP for change in ("up", "down", "start_up", "shut_down")},
    **dict.fromkeys(("min_up_time", "min_down_time"), _UP_OR_DOWN),
    "maintainable": Unread("Maintenance is left out, unless the study has a model of it", "low"),
}
_DELAY = Unread("Power arrives without delay", "either")
_SCHEDULE = Unread("Stores are dispatched as needed, and not held to their schedule", "low", ())
_STORE = {
    "sign": Unread("Stores are read as if their sign were 1", "either", (1.0,)),
    "q_set": Unread("Under AC evaluators, stores give no reactive power", "either"),
}
_ANGLE = Unread("Limits on angle differences are not enforced", "low", (math.inf, -math.inf))
_BRANCH = {
    "g": Unread("Under AC evaluators, the shunt conductance of branches is left out", "low"),
    "v_ang_max": _ANGLE,
}
_IMPEDANCES = "x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff v_nom"
_SHIFTER = Unread("Phase shifters stay at their phase_shift", "high")


def _sized(name: str, read: str, no_effect: str, unread: dict[str, Unread]) -> Attributes:
    size = f"{name} {name}_extendable {name}_min {name}_max {name}_set {name}_opt"
    return Attributes(f"name active {size} {read}", f"{name}_mod {_ANY} {no_effect}", unread)


_CONVERSION = f"type marginal_cost length terrain_factor {_COMMITMENT} cyclic_delay"
COMPONENTS = {
    "buses": Attributes(
        read="name v_nom carrier country v_mag_pu_set v_mag_pu_min v_mag_pu_max",
        no_effect="type x y unit location control generator sub_network p q v_mag_pu v_ang "
        "marginal_price",
    ),
    "generators": _sized(
        "p_nom",
        "bus control p_min_pu p_max_pu p_set q_set e_sum_max sign carrier marginal_cost",
        f"type efficiency weight {_COMMITMENT}",
        _OPERATION
        | {"e_sum_min": Unread("Least total outputs are not enforced", "low", (0.0, -math.inf))},
    ),
    "lines": _sized(
        "s_nom",
        "bus0 bus1 type x r b s_max_pu length num_parallel",
        f"carrier terrain_factor v_ang_min {_IMPEDANCES}",
        _BRANCH,
    ),
    "transformers": _sized(
        "s_nom",
        "bus0 bus1 type model x r b s_max_pu num_parallel tap_ratio tap_side tap_position "
        "phase_shift",
        f"v_ang_min phase_shift_opt {_IMPEDANCES}",
        _BRANCH | dict.fromkeys(("phase_shift_min", "phase_shift_max"), _SHIFTER),
    ),
    "links": _sized(
        "p_nom",
        "bus0 bus1 carrier efficiency p_set p_min_pu p_max_pu",
        _CONVERSION,
        _OPERATION | {"delay": _DELAY},
    ),
    "processes": _sized(
        "p_nom",
        "bus0 bus1 carrier rate0 rate1 p_set p_min_pu p_max_pu",
        f"{_CONVERSION} cyclic_delay0 cyclic_delay1",
        _OPERATION | {"delay0": _DELAY, "delay1": _DELAY},
    ),
    "storage_units": _sized(
        "p_nom",
        "bus carrier p_min_pu p_max_pu p_set state_of_charge_initial cyclic_state_of_charge "
        "max_hours efficiency_store efficiency_dispatch standing_loss inflow",
        "type control marginal_cost state_of_charge_initial_per_period p_dispatch p_store spill "
        "cyclic_state_of_charge_per_period state_of_charge mu_state_of_charge_set",
        _STORE | dict.fromkeys(("p_dispatch_set", "p_store_set", "state_of_charge_set"), _SCHEDULE),
    ),
    "stores": _sized(
        "e_nom",
        "bus carrier e_min_pu e_max_pu e_initial e_cyclic p_set standing_loss",
        "type marginal_cost e_initial_per_period e_cyclic_per_period e",
        _STORE | {"e_set": _SCHEDULE},
    ),
    "loads": Attributes("name active bus p_set q_set sign", "carrier type p q"),
    "shunt_impedances": Attributes("name active bus g b sign", "p q g_pu b_pu v_nom"),
    "global_constraints": Attributes(
        "name type", "investment_period bus carrier_attribute sense constant mu"
    ),
    "line_types": Attributes(
        "name f_nom r_per_length x_per_length c_per_length",
        "i_nom mounting cross_section references",
    ),
    "transformer_types": Attributes(
        "name s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
        "f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    ),
}
_AT_AC = "Under AC evaluators, {} keeps its static value"
STATIC_ONLY = {
    "buses-v_mag_pu_set": Unread(_AT_AC.format("the voltage set point"), "either"),
    "generators-q_set": Unread(_AT_AC.format("reactive output"), "either"),
    "loads-q_set": Unread("Under AC evaluators, reactive load follows active load", "either"),
    "transformers-phase_shift": Unread("Phase shifts keep their static value", "either"),
}
"""The series of attributes whose static value is read."""
OF_NO_EFFECT = (
    *("network", "snapshots", "carriers", "sub_networks", "shapes", "investment_periods"),
    *("meta", "crs"),
)
EXPANSION_LIMITS = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)
"""The global constraints that say nothing about operation."""
SHEET_NAMES = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}
"""Where Excel allows no more letters."""


def attributes_of(kind: str, names: list[str]) -> Attributes:
    """Return a kind's list, with those of `names` that belong to a link's further ports."""
    read, no_effect, unread = COMPONENTS[kind]
    if kind not in ("links", "processes"):
        return COMPONENTS[kind]

    def numbered(stems: str) -> list[str]:
        return [name for name in names if re.fullmatch(rf"({stems})\d+", name)]

    return Attributes(
        " ".join([read, *numbered("bus|efficiency" if kind == "links" else "bus|rate")]),
        " ".join([no_effect, *numbered("p|cyclic_delay")]),
        {**unread, **dict.fromkeys(numbered("delay"), _DELAY)},
    )
