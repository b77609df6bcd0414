"""pandapower's tables and columns, and what becomes of each."""

from typing import NamedTuple

from relsim_formats._coverage import Attributes, Unread

_CURVE = {
    "reactive_capability_curve": Unread(
        "Under AC evaluators, capability curves are not enforced", "low"
    )
}
_CONDUCTANCE = Unread("Under AC evaluators, iron losses and shunt conductance are left out", "low")
_TAP_TABLE = {
    "tap_dependency_table": Unread("Impedances and ratios do not follow their tap table", "either")
}
_BY_VOLTAGE = Unread("Under AC evaluators, loads are constant power at any voltage", "either")
_VOLTAGE_LIMIT = Unread("Under AC evaluators, only the buses' voltage limits hold", "low", ())
_CONVERTER = Unread("Under AC evaluators, DC lines give no reactive power", "high")
_STORE_Q = Unread("Under AC evaluators, stores give no reactive power", "either")
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_PHASE_RATINGS = "sn_mva sn_a_mva sn_b_mva sn_c_mva"
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE_DATA = "id_q_capability_characteristic id_q_capability_curve_characteristic curve_style"
_TAP = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type"
_TAP_DATA = "tap_min tap_max id_characteristic_table"

EVERYWHERE = Attributes(read="in_service", no_effect="name std_type geo description")
# Data for short circuits, unbalanced flow and conductor temperature has no effect, and neither has
# a set point of what is dispatched.
TABLES = {
    "bus": Attributes(read="vn_kv zone min_vm_pu max_vm_pu", no_effect="type"),
    "ext_grid": Attributes(
        read=f"bus vm_pu {_LIMITS}",
        no_effect="va_degree slack_weight controllable s_sc_max_mva s_sc_min_mva rx_max rx_min "
        "r0x0_max x0x_max r0x0_min x0x_min",
    ),
    "gen": Attributes(
        read=f"bus p_mw vm_pu scaling slack controllable type {_LIMITS}",
        no_effect=f"sn_mva slack_weight {_CURVE_DATA} vn_kv xdss_pu rdss_ohm rdss_pu cos_phi "
        "power_station_trafo pg_percent",
        unread=_CURVE
        | {"min_vm_pu": _VOLTAGE_LIMIT._replace(harmless=(0.0,))}
        | {"max_vm_pu": _VOLTAGE_LIMIT._replace(harmless=(2.0,))},
    ),
    "sgen": Attributes(
        read=f"bus p_mw q_mvar scaling controllable type {_LIMITS}",
        no_effect=f"sn_mva {_CURVE_DATA} current_source generator_type k rx lrc_pu max_ik_ka kappa",
        unread=_CURVE,
    ),
    "asymmetric_sgen": Attributes(
        read=f"bus {_PHASES} scaling type", no_effect=f"{_PHASE_RATINGS} current_source"
    ),
    "storage": Attributes(
        read="bus p_mw sn_mva scaling min_p_mw max_p_mw min_e_mwh max_e_mwh soc_percent "
        "controllable type",
        unread=dict.fromkeys(("q_mvar", "min_q_mvar", "max_q_mvar"), _STORE_Q),
    ),
    "load": Attributes(
        read="bus p_mw q_mvar scaling controllable min_p_mw max_p_mw",
        no_effect="sn_mva type zone min_q_mvar max_q_mvar",
        unread={
            f"const_{law}{power}_percent": _BY_VOLTAGE for law in "zi" for power in ("", "_p", "_q")
        },
    ),
    "asymmetric_load": Attributes(
        read=f"bus {_PHASES} scaling", no_effect=f"{_PHASE_RATINGS} type"
    ),
    "motor": Attributes(
        read="bus pn_mech_mw loading_percent efficiency_percent cos_phi scaling",
        no_effect="cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": Attributes(
        read="bus p_mw q_mvar vn_kv step",
        no_effect="max_step id_characteristic_table",
        unread={"step_dependency_table": Unread("Shunts do not follow their step table", "either")},
    ),
    "ward": Attributes(read="bus ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": Attributes(
        read="bus ps_mw qs_mvar pz_mw qz_mvar",
        no_effect="r_ohm x_ohm slack_weight",
        unread={
            "vm_pu": Unread("Under AC evaluators, extended wards have no voltage source", "high")
        },
    ),
    "switch": Attributes(
        read="bus element et closed z_ohm",
        no_effect="type",
        unread={"in_ka": Unread("The rated current of switches is not enforced", "low")},
    ),
    "line": Attributes(
        read="from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka df parallel "
        "max_loading_percent",
        no_effect="type r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha "
        "temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree "
        "conductor_outer_diameter_m air_temperature_degree_celsius solar_radiation_w_per_sq_m "
        "reference_temperature_degree_celsius solar_absorptivity emissivity r_theta_kelvin_per_mw "
        "mc_joule_per_m_k",
        unread={"g_us_per_km": _CONDUCTANCE},
    ),
    "trafo": Attributes(
        read="hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent i0_percent parallel df "
        f"shift_degree max_loading_percent {_TAP} {_TAP.replace('tap_', 'tap2_')} "
        "tap_phase_shifter tap2_phase_shifter",
        no_effect=f"{_TAP_DATA} tap2_min tap2_max vk0_percent vkr0_percent mag0_percent mag0_rx "
        "si0_hv_partial vector_group oltc power_station_unit xn_ohm pt_percent "
        "leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        unread=_TAP_TABLE | {"pfe_kw": _CONDUCTANCE},
    ),
    "trafo3w": Attributes(
        read=" ".join(
            f"{side}_bus sn_{side}_mva vn_{side}_kv vk_{side}_percent vkr_{side}_percent"
            for side in ("hv", "mv", "lv")
        )
        + f" i0_percent shift_mv_degree shift_lv_degree max_loading_percent {_TAP}"
        " tap_at_star_point tap_phase_shifter",
        no_effect=f"{_TAP_DATA} vector_group vk0_x vkr0_x "
        + " ".join(f"{v}0_{side}_percent" for v in ("vk", "vkr") for side in ("hv", "mv", "lv")),
        unread=_TAP_TABLE | {"pfe_kw": _CONDUCTANCE},
    ),
    "impedance": Attributes(
        read="from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu bf_pu bt_pu sn_mva",
        no_effect="rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        unread=dict.fromkeys(("gf_pu", "gt_pu"), _CONDUCTANCE),
    ),
    "dcline": Attributes(
        read="from_bus to_bus p_mw min_p_mw max_p_mw loss_percent loss_mw",
        no_effect="vm_from_pu vm_to_pu",
        unread={
            f"{bound}_q_{end}_mvar": _CONVERTER
            for bound in ("min", "max")
            for end in ("from", "to")
        },
    ),
}
COSTS = "poly_cost", "pwl_cost"
"""Read only to find the generators that stand for load shedding."""


class LeftOut(NamedTuple):
    """A table that can affect adequacy, but is not modelled."""

    unread: Unread
    mw_column: str = ""


_DC_GRID = Unread("DC grids and their converters are not modelled", "either")
_COMPENSATOR = Unread("Under AC evaluators, static compensators are not modelled", "high")
LEFT_OUT = {
    "svc": LeftOut(_COMPENSATOR),
    "ssc": LeftOut(_COMPENSATOR),
    "tcsc": LeftOut(Unread("Series compensators are open circuits here", "high"), "set_p_to_mw"),
    "load_dc": LeftOut(Unread("Loads on DC grids are not modelled", "low"), "p_dc_mw"),
    "controller": LeftOut(Unread("Controllers, and any series they hold, are not run", "either")),
    **dict.fromkeys(
        ("bus_dc", "line_dc", "source_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"),
        LeftOut(_DC_GRID),
    ),
}
_OF_NO_EFFECT = (
    *("measurement", "group", "dtypes", "parameters", "user_pf_options", "output_writer"),
    *("polynomial_cost", "piecewise_linear_cost", "protection"),
    # The elements that use these raise the warning.
    *("characteristic", "q_capability_curve_table", "q_capability_characteristic"),
    *("trafo_characteristic_table", "trafo_characteristic_spline", "shunt_characteristic_table"),
    *("shunt_characteristic_spline", "q_capability_curve_characteristic"),
)


def has_no_effect(table: str) -> bool:
    """Say whether a table holds results, drawings or the like."""
    ends = "geodata", "std_types"
    return table in _OF_NO_EFFECT or table.startswith(("res_", "_")) or table.endswith(ends)
