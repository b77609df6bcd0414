"""MATPOWER's fields and columns, and what becomes of each."""

from relsim_formats._coverage import Attributes, Unread

COLUMNS = {
    "bus": "bus_i type pd qd gs bs area vm va basekv zone vmax vmin | lam_p lam_q mu_vmax mu_vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin | pc1 pc2 qc1min qc1max qc2min qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf mu_pmax mu_pmin mu_qmax mu_qmin",
    "branch": "fbus tbus r x b ratea rateb ratec ratio angle status | angmin angmax "
    "pf qf pt qt mu_sf mu_st mu_angmin mu_angmax",
    "dcline": "fbus tbus status pf pt qf qt vf vt pmin pmax | qminf qmaxf qmint qmaxt loss0 loss1 "
    "mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt",
}
"""In MATPOWER's order. Those after the bar may be absent."""
_CURVE = Unread("Under AC evaluators, capability curves are not enforced", "low")
_CONVERTER = Unread("Under AC evaluators, DC lines give no reactive power", "high")
MATRICES = {
    "bus": Attributes(
        read="bus_i type pd qd gs bs area basekv vmax vmin",
        no_effect="vm va zone lam_p lam_q mu_vmax mu_vmin",
    ),
    # MATPOWER's own optimal power flow has no use for ramp rates or participation factors.
    "gen": Attributes(
        read="bus pg qg qmax qmin vg status pmax pmin",
        no_effect="mbase ramp_agc ramp_10 ramp_30 ramp_q apf mu_pmax mu_pmin mu_qmax mu_qmin",
        unread=dict.fromkeys(("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"), _CURVE),
    ),
    "branch": Attributes(
        read="fbus tbus r x b ratea rateb ratec ratio angle status angmin angmax",
        no_effect="pf qf pt qt mu_sf mu_st mu_angmin mu_angmax",
    ),
    "dcline": Attributes(
        read="fbus tbus status pmin pmax loss0 loss1",
        no_effect="pf pt qf qt vf vt mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt",
        unread=dict.fromkeys(("qminf", "qmaxf", "qmint", "qmaxt"), _CONVERTER),
    ),
}
_CONSTRAINTS = Unread("The case's own constraints are not enforced", "low")
FIELDS = Attributes(
    read="baseMVA bus gen branch dcline gencost genfuel gentype",
    no_effect="version areas bus_name gen_name branch_name dclinecost N Cw H fparm order "
    "success et f x mu var lin nle nli qdc nlc cost om raw iterations",
    unread={
        "if": Unread("Limits on the flow across interfaces are not enforced", "low"),
        "reserves": Unread("Reserves are not held back from serving load", "low"),
        "softlims": Unread("Soft limits are taken as hard", "high"),
        **dict.fromkeys(("A", "l", "u", "z0", "zl", "zu"), _CONSTRAINTS),
        **dict.fromkeys(("user_constraints", "userfcn"), _CONSTRAINTS),
    },
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in the order in which they return it.
CONSTANTS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
