"""Load curtailment by AC power flow, or by AC optimal power flow."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from attrs import asdict, frozen
from numpy.typing import NDArray

from relsim_framework import (
    Evaluator,
    EvaluatorPlugin,
    Following,
    Graded,
    RunError,
    System,
    hookimpl,
    option,
)
from relsim_framework.restarting import Carrying

__all__ = ["AcOpf", "AcPf", "power_flow"]

_PROPORTIONAL = 'evaluator.sharing = "proportional"'
_BRANCH_LIMIT = "Whether a rating limits the current (it is then the MVA at 1 pu) or the MVA."


@frozen(kw_only=True)
class AcPf(EvaluatorPlugin):
    """The power curtailed when an AC power flow, dispatched by rule, breaks a limit."""

    provides = Graded, Following, Carrying

    dispatch: Literal["shared", "slack"] = option(
        "shared",
        "What covers the imbalance: all units within their capacity (a distributed slack), or the "
        "slack bus without limit.",
    )
    sharing: Literal["priority", "proportional"] = option(
        "priority", "How a capacity deficit is shared: the cheapest load first, or pro rata."
    )
    reactive_limits: bool = option(False, "Whether PV buses keep to their units' reactive limits.")
    voltage_control: bool = option(
        True, "Whether PV set points and shunts are adjusted before any power is curtailed."
    )
    branch_limit: Literal["current", "mva"] = option("current", _BRANCH_LIMIT)
    curtailment: Literal["last-feasible", "sensitivity"] = option(
        "last-feasible",
        "How curtailment is computed in a chronological run: by returning to the last feasible "
        "injections, or as for snapshots, by cutting those that relieve the violation most.",
    )
    importance: Literal["midpoint", "limit"] = option(
        "midpoint",
        "The importance function of a voltage: its distance from the middle of its band, or its "
        "ratio to the limit.",
    )

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        from relsim_ac._curtailment.pf import PowerFlow

        return PowerFlow(system, **asdict(self))

    def order_free_setting(self) -> str | None:
        """Name the sharing rule that does not go by bus order."""
        return _PROPORTIONAL if self.sharing == "priority" else None


@frozen(kw_only=True)
class AcOpf(EvaluatorPlugin):
    """The least load shed under AC power flow, with redispatch and voltage control."""

    provides = (Graded,)

    sharing: Literal["priority", "proportional"] = option(
        "priority", "How ties between buses are broken: cheapest load first, or most evenly."
    )
    branch_limit: Literal["current", "mva"] = option("mva", _BRANCH_LIMIT)
    switch_shunts: bool = option(True, "Whether shunts may be switched off, wholly or in part.")
    severity: Literal["margin", "iterations"] = option(
        "margin", "The severity of a state that sheds nothing: its margins, or Ipopt's iterations."
    )
    screens: bool = option(True, "Whether to skip the solver where a feasible power flow is found.")
    solver: Literal["auto", "ipopt"] = option(
        "auto", "A compiled interior-point method, with Ipopt where that fails; or Ipopt alone."
    )

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        from relsim_ac._opf.opf import OptimalPowerFlow

        return OptimalPowerFlow(system, **asdict(self))

    def order_free_setting(self) -> str | None:
        """Name the sharing rule that does not go by bus order."""
        return _PROPORTIONAL if self.sharing == "priority" else None


def power_flow(
    system: System,
    *,
    out: Sequence[str] = (),
    dispatch: Literal["shared", "slack"] = "slack",
    reactive_limits: bool = False,
) -> NDArray[np.complex128]:
    """Return each bus's complex voltage in pu, at the highest load, with `out` out of service.

    Each island's reference bus is at angle 0, and a bus that has no supply is at 0 pu. Raises
    `RunError` if there is no solution. `dispatch` and `reactive_limits` are those of `AcPf`.
    """
    from relsim_ac._curtailment.pf import PowerFlow, intact
    from relsim_ac._curtailment.relief import UNSOLVED

    state = intact(system)
    state.values[:, list(system.select([out] if isinstance(out, str) else out))] = 0
    options = AcPf(dispatch=dispatch, reactive_limits=reactive_limits)
    flows = PowerFlow(system, **asdict(options)).flows(state)
    if flows.faults[0] & UNSOLVED:
        raise RunError("the power flow has no solution that Newton's method can find.")
    return np.array(flows.voltage[0])


@hookimpl
def relsim_evaluators() -> dict[str, type[EvaluatorPlugin]]:
    """Register the evaluators."""
    return {"ac-pf": AcPf, "ac-opf": AcOpf}
