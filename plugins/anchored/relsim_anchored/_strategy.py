"""The strategy `anchored` and its options. Compiled code is loaded only when it runs."""

from collections.abc import Mapping
from typing import Any

from attrs import frozen

from relsim_framework import Chronological, Plan, Problem, StrategyPlugin, Streams, option
from relsim_framework.tilting import Tiltable


@frozen(kw_only=True)
class Anchored(StrategyPlugin):
    """Sample whole years around an instant of shortage: for rare losses, storage included."""

    needs = (Chronological, Tiltable)

    pilot: int | None = option(
        None, "States in each round of learning; by default 2,000 to 12,000, by size.", ge=200
    )

    def prepare(self, problem: Problem) -> None:
        """Import what `learn` will use."""
        import relsim_anchored._learning.pilot  # noqa: F401

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Learn where to put the anchors."""
        from relsim_anchored._learning.pilot import Pilot
        from relsim_anchored._learning.unanchored import Unanchored
        from relsim_anchored._plan import AnchoredPlan
        from relsim_anchored._proposal.anchoring import Anchoring

        anchoring = Anchoring(problem)
        if not anchoring.processes.ids and not anchoring.processes.rest.random:
            return AnchoredPlan.of(anchoring, None, Unanchored())
        size = self.pilot or min(max(2000, 20 * len(anchoring.processes.ids)), 12_000)
        return AnchoredPlan.of(anchoring, *Pilot(anchoring, size).run(streams))

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild a plan from a checkpoint."""
        from relsim_anchored._plan import restored

        return restored(problem, saved)
