"""MATPOWER case files."""

from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from relsim_formats._cells.files import read_bytes
from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.reader import Reader
from relsim_formats._matpower.mat import variables_in
from relsim_formats._matpower.matlab import Script
from relsim_formats._matpower.mpc import Case, Matrix, draft_of
from relsim_formats._matpower.schema import COLUMNS, CONSTANTS, FIELDS
from relsim_framework import InputError, located, read_text


@frozen(kw_only=True)
class Matpower(Reader):
    """A MATPOWER case, as a `.m` or `.mat` file."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Go by the suffix."""
        return path.suffix.lower() in (".m", ".mat")

    def draft(self, path: Path) -> Draft:
        """Read the case."""
        content = read_bytes(path) if path.suffix.lower() == ".mat" else read_text(path, MAX_BYTES)
        with located(path):
            if isinstance(content, bytes):
                return draft_of(_case_of_variables(variables_in(content), path.stem))
            return draft_of(_case_of_script(content, path.stem))


def _case_of_variables(variables: dict[str, Any], name: str) -> Case:
    cases = [each for each in (variables, *variables.values()) if _is_case(each)]
    if len(cases) != 1:
        raise InputError(f"this holds {len(cases)} MATPOWER cases, and not one.")
    fields = cases[0]
    matrices = {
        kind: Matrix(values, [f"{kind} row {row + 1}" for row in range(len(values))])
        for kind in COLUMNS
        if isinstance(values := fields.get(kind), np.ndarray)
    }
    types = fields.get("genfuel") if "genfuel" in fields else fields.get("gentype")
    types = [str(each) for each in types] if isinstance(types, list) else []
    others = [key for key, value in fields.items() if not _is_empty(value)]
    return Case(
        name,
        _base_mva(fields.get("baseMVA")),
        matrices,
        types,
        others,
        _costs(fields.get("gencost")),
    )


def _is_case(value: Any) -> bool:
    return isinstance(value, dict) and "bus" in value


def _is_empty(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.size


def _base_mva(value: Any) -> float:
    if not isinstance(value, np.ndarray) or value.size != 1:
        raise InputError("baseMVA must be one number. Is this a MATPOWER case?")
    return float(value.item())


def _case_of_script(text: str, name: str) -> Case:
    script = Script(text, FIELDS.read.split(), CONSTANTS, dispensable=["gencost"])
    matrices = {}
    for kind in COLUMNS:
        if (values := script.numbers.get(key := script.prefix + kind)) is not None:
            places = [f"line {line}" for line in script.lines.get(key, ())]
            rows = [f"{key} row {row + 1}" for row in range(len(values))]
            matrices[kind] = Matrix(values, places or rows)
    base_mva = _base_mva(script.numbers.get(f"{script.prefix}baseMVA"))
    fuels, types = (script.texts.get(script.prefix + key, []) for key in ("genfuel", "gentype"))
    costs = _costs(script.numbers.get(f"{script.prefix}gencost"))
    return Case(name, base_mva, matrices, fuels or types, script.skipped, costs)


def _costs(gencost: Any) -> list[list[float]]:
    return gencost.tolist() if isinstance(gencost, np.ndarray) else []
