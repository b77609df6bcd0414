"""The parts that a system is made of. Per-unit values are on the system's `base_mva`."""

from typing import Literal, TypeAlias

from attrs import frozen

from relsim_framework._common.arrays import HOURS_PER_YEAR
from relsim_framework._common.errors import InputError
from relsim_framework._common.options import option

NO_LIMIT_MVA = 1e8


@frozen(kw_only=True)
class Bus:
    """A node of the network, with its load. A negative load is an injection that may be spilled."""

    id: str = option()
    p_peak_mw: float = option(0.0, "Load when its profile is 1.")
    q_peak_mvar: float = option(0.0, "Reactive load, which scales with the active load.")
    profile: str | None = option(None, "The series that scales the load; by default `load`.")
    curtailment_cost: float | None = option(None, "Cheaper load is shed first.")
    area: str = option("1")
    type: Literal["PQ", "PV", "slack"] = option("PQ")
    g_shunt_mw: float = option(0.0, "Drawn at 1 pu. Without AC, it counts as constant load.")
    b_shunt_mvar: float = option(0.0, "Injected at 1 pu; negative for a reactor.")
    v_min_pu: float = option(0.9, ge=0)
    v_max_pu: float = option(1.1, gt=0)
    base_kv: float | None = option(None, gt=0)

    def __attrs_post_init__(self) -> None:
        _ordered(self, "v_min_pu", "v_max_pu")


@frozen(kw_only=True)
class _Unit:
    id: str = option()
    bus: str = option()
    mttf_h: float | None = option(None, "Mean time to failure; absent if it never fails.", gt=0)
    mttr_h: float | None = option(None, "Mean time to repair.", gt=0)

    @property
    def failure_rate_per_h(self) -> float:
        """Failures per hour in service."""
        return 1 / self.mttf_h if self.mttf_h else 0.0

    @property
    def repair_rate_per_h(self) -> float:
        """Repairs per hour out of service."""
        return 1 / self.mttr_h if self.mttr_h else 0.0

    def __attrs_post_init__(self) -> None:
        if self.mttf_h and not self.mttr_h:
            raise InputError(f"{_title(self)}: mttf_h is given, so mttr_h is needed too.")


@frozen(kw_only=True)
class Generator(_Unit):
    """A generating unit."""

    p_max_mw: float = option(help="Capacity when its profile is 1.", ge=0)
    profile: str | None = option(None, "The series that scales the capacity.")
    p_min_mw: float = option(0.0, "Kept for reference: adequacy studies run units from 0.")
    q_min_mvar: float | None = option(None, "Absent for no limit.")
    q_max_mvar: float | None = option(None, "Absent for no limit.")
    v_set_pu: float = option(1.0, gt=0)
    p_set_mw: float = option(0.0, "Output in the base-case power flow.")
    q_set_mvar: float = option(0.0, "Base-case reactive output, for a unit at a PQ bus.")
    unit_type: str = option("")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        _ordered(self, "q_min_mvar", "q_max_mvar")


@frozen(kw_only=True)
class Storage(_Unit):
    """A store of energy. Power limits apply on the grid side.

    With an inflow it is a generator-storage, such as a hydro reservoir. With `payback_h` it is
    demand response: discharging borrows load, up to `energy_mwh`, and charging pays it back.
    """

    charge_mw: float = option(ge=0)
    discharge_mw: float = option(ge=0)
    energy_mwh: float = option(ge=0)
    charge_efficiency: float = option(1.0, gt=0, le=1)
    discharge_efficiency: float = option(1.0, gt=0, le=1)
    carryover_per_h: float = option(
        1.0, "The hourly factor on stored energy, or on borrowed energy.", ge=0
    )
    inflow_mw: float = option(0.0, "Natural inflow when its profile is 1.", ge=0)
    profile: str | None = option(None, "The series that scales the inflow.")
    injection_mw: float | None = option(None, "Limit on inflow plus discharge to the grid.", ge=0)
    withdrawal_mw: float | None = option(None, "Limit on charging from the grid.", ge=0)
    payback_h: float | None = option(None, "Borrowed energy is unserved after this long.", gt=0)
    initial_charge: float | None = option(
        None, "The share of `energy_mwh` that it starts with; by default none.", ge=0, le=1
    )
    cyclic: bool = option(False, "Whether it starts with the energy that it ends with.")
    unit_type: str = option("")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.payback_h is None and self.carryover_per_h > 1:
            raise InputError(f"{_title(self)}: carryover_per_h must be at most 1 for a store.")
        if self.payback_h is not None and self.inflow_mw:
            raise InputError(f"{_title(self)}: demand response (payback_h) can have no inflow_mw.")


@frozen(kw_only=True)
class _Connection:
    id: str = option()
    from_bus: str = option()
    to_bus: str = option()
    failure_rate_per_yr: float = option(0.0, "Failures per 8760 h in service.", ge=0)
    repair_h: float | None = option(None, "Mean time to repair.", gt=0)

    @property
    def failure_rate_per_h(self) -> float:
        """Failures per hour in service."""
        return self.failure_rate_per_yr / HOURS_PER_YEAR

    @property
    def repair_rate_per_h(self) -> float:
        """Repairs per hour out of service."""
        return 1 / self.repair_h if self.repair_h else 0.0

    def __attrs_post_init__(self) -> None:
        if self.from_bus == self.to_bus:
            raise InputError(f"{_title(self)}: both ends are bus {self.to_bus}. Change one.")
        if self.failure_rate_per_yr and not self.repair_h:
            raise InputError(f"{_title(self)}: it has a failure rate, so repair_h is needed too.")


@frozen(kw_only=True)
class Branch(_Connection):
    """An AC line or transformer.

    With no continuous rating it has no limit. An absent emergency rating is the next lower one,
    and one of 1e8 is no limit.
    """

    x_pu: float = option()
    r_pu: float = option(0.0)
    b_pu: float = option(0.0, "Total line charging, half at each end.")
    g_pu: float = option(0.0, "Total shunt conductance, half at each end. For AC evaluators only.")
    tap_pu: float = option(1.0, "Off-nominal ratio at the from bus.", gt=0)
    shift_deg: float = option(0.0, "Phase shift; positive delays the from side, as in MATPOWER.")
    rating_cont_mva: float | None = option(None, gt=0)
    rating_long_term_mva: float | None = option(None, gt=0)
    rating_short_term_mva: float | None = option(None, gt=0)
    rating_profile: str | None = option(None, "The series that scales the ratings.")


@frozen(kw_only=True)
class Link(_Connection):
    """A connection whose flow is set at will, such as HVDC. Limits apply to what is sent."""

    forward_mw: float = option(help="Limit from `from_bus` to `to_bus`.", ge=0)
    backward_mw: float = option(help="Limit the other way.", ge=0)
    forward_profile: str | None = option(None, "The series that scales `forward_mw`.")
    backward_profile: str | None = option(None, "The series that scales `backward_mw`.")
    efficiency: float = option(1.0, "The share of the power sent that arrives.", gt=0, le=1)


Component: TypeAlias = Generator | Branch | Link | Storage
"""Anything that can fail."""
TABLES: dict[str, type] = {
    "buses": Bus,
    "generators": Generator,
    "branches": Branch,
    "links": Link,
    "storages": Storage,
}
"""The class of the rows of each of a system's tables."""


def _title(element: Bus | _Unit | _Connection) -> str:
    return f"{type(element).__name__.lower()} {element.id}"


def _ordered(element: Bus | _Unit, lower: str, upper: str) -> None:
    low, high = getattr(element, lower), getattr(element, upper)
    if low is not None and high is not None and low > high:
        raise InputError(f"{_title(element)}: {lower} ({low:g}) is above {upper} ({high:g}).")
