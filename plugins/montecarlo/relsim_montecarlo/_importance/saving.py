"""A learned law as plain data, for a checkpoint."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relsim_framework.tilting import Law


def saved_law(law: Law) -> dict[str, Any]:
    """Return the distinct values, and where the mixture's components change from one to another.

    Most components share most of their values, so this is far shorter than the whole table.
    """
    by_parameter = law.values.T.ravel()
    first = np.flatnonzero(np.append(len(by_parameter) > 0, by_parameter[1:] != by_parameter[:-1]))
    values, which = np.unique(by_parameter[first], return_inverse=True)
    runs = np.diff(first, append=len(by_parameter))
    return {"shares": law.shares, "values": values, "which": which, "runs": runs}


def restored_law(nominal: Law, saved: Mapping[str, Any]) -> Law | None:
    """Return the law that was saved, unless it has other parameters than `nominal`."""
    shares, runs = np.array(saved["shares"], float), np.array(saved["runs"], int)
    if runs.sum() != len(shares) * len(nominal.parameters):
        return None
    values = np.array(saved["values"], float)[np.array(saved["which"], int)].repeat(runs)
    return Law(nominal.parameters, values.reshape(-1, len(shares)).T.copy(), shares)
