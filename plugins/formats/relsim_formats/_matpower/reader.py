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
from relsim_formats._matpower.mpc import COLUMNS, FIELDS, Case, Matrix, draft_of
from relsim_framework import InputError, located, read_text


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in the order in which they return it.
_CONSTANTS = {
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
    others = [key for key, value in fields.items() if key not in FIELDS and not _is_empty(value)]
    return Case(name, _base_mva(fields.get("baseMVA")), matrices, types, others)


def _is_case(value: Any) -> bool:
    return isinstance(value, dict) and "bus" in value


def _is_empty(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.size


def _base_mva(value: Any) -> float:
    if not isinstance(value, np.ndarray) or value.size != 1:
        raise InputError("baseMVA must be one number. Is this a MATPOWER case?")
    return float(value.item())


def _case_of_script(text: str, name: str) -> Case:
    script = Script(text, FIELDS, _CONSTANTS)
    matrices = {}
    for kind in COLUMNS:
        if (values := script.numbers.get(key := script.prefix + kind)) is not None:
            places = [f"line {line}" for line in script.lines.get(key, ())]
            rows = [f"{key} row {row + 1}" for row in range(len(values))]
            matrices[kind] = Matrix(values, places or rows)
    base_mva = _base_mva(script.numbers.get(f"{script.prefix}baseMVA"))
    fuels, types = (script.texts.get(script.prefix + key, []) for key in ("genfuel", "gentype"))
    return Case(name, base_mva, matrices, fuels or types, script.skipped)
