"""What a run returns."""

from collections.abc import Mapping
from typing import Any

from attrs import asdict, field, frozen

from relsim_framework._estimates import Breakdown, Estimate

FORMAT = 1


@frozen(kw_only=True, repr=False)
class Result:
    """The indices of a study, and all that is needed to judge and repeat them."""

    format: int = FORMAT
    study: Mapping[str, Any]
    """Tables that `run` accepts as they are."""
    seed: int
    versions: Mapping[str, str]
    hours: float
    indices: Mapping[str, Estimate]
    """An index that the method cannot give is absent."""
    buses: Breakdown = field(factory=dict)
    breakdowns: Mapping[str, Breakdown] = field(factory=dict)
    """By area, year, component and whatever else `output.by` names."""
    samples: int
    evaluations: int
    seconds: float
    converged: bool
    diagnostics: Mapping[str, Any]
    warnings: tuple[str, ...]

    def __getitem__(self, index: str) -> Estimate:
        return self.indices[index]

    def __repr__(self) -> str:
        return f"<Result {', '.join(f'{name} {each}' for name, each in self.indices.items())}>"

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return asdict(self)
