"""The model `common-mode`: one cause that takes several components out together."""

import numpy as np
from attrs import frozen

from relsim_framework import HOURS_PER_YEAR, Chain, InputError, ModelPlugin, System, option


@frozen(kw_only=True)
class CommonMode(ModelPlugin):
    """Components that fail and return together, on top of their own outages."""

    overlay = True

    components: tuple[str, ...] = option(help="Ids or shell patterns of those that fail together.")
    failure_rate_per_yr: float = option(help="Common outages per 8760 h without one.", ge=0)
    repair_h: float = option(help="Their mean length.", gt=0)
    capacity_pu: float = option(0.0, "The share of capacity that is left meanwhile.", ge=0, lt=1)
    cause: str = option("", "A name that tells apart two causes for the same components.")

    def __attrs_post_init__(self) -> None:
        if not self.components:
            raise InputError("components is empty. Name those that fail together.")

    def build(self, system: System, columns: tuple[int, ...]) -> list[Chain]:
        """Return one chain for all the components."""
        if not self.failure_rate_per_yr:
            return []
        ids = " + ".join(system.components[column].id for column in columns)
        levels = np.outer([1, self.capacity_pu], np.ones(len(columns)))
        rates = np.array([[0, self.failure_rate_per_yr / HOURS_PER_YEAR], [1 / self.repair_h, 0]])
        name = f"{self.cause or 'common mode'} of {ids}"
        return [Chain(name, columns, levels, rates, overlay=True)]
