"""MATPOWER case files."""

from pathlib import Path

from attrs import evolve, frozen

from relsim_formats._limits import MAX_BYTES
from relsim_formats._matlab import Script
from relsim_formats._mpc import COLUMNS, FIELDS, Case, Matrix, system_of
from relsim_formats._notes import Notes
from relsim_framework import InputError, ReaderPlugin, System, located, read_text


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
class Matpower(ReaderPlugin):
    """A MATPOWER case, as a `.m` file."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Go by the suffix."""
        return path.suffix.lower() == ".m"

    def read(self, path: Path) -> System:
        """Return the case's system."""
        notes, text = Notes(), read_text(path, MAX_BYTES)
        with located(path):
            system = system_of(_case_of_script(text, path.stem), notes)
        return evolve(system, notes=notes.sentences())


def _case_of_script(text: str, name: str) -> Case:
    script = Script(text, FIELDS, _CONSTANTS)
    matrices = {}
    for kind in COLUMNS:
        if (values := script.numbers.get(key := script.prefix + kind)) is not None:
            places = [f"line {line}" for line in script.lines.get(key, ())]
            rows = [f"{key} row {row + 1}" for row in range(len(values))]
            matrices[kind] = Matrix(values, places or rows)
    base = script.numbers.get(f"{script.prefix}baseMVA")
    if base is None or base.size != 1:
        raise InputError(f"{script.prefix}baseMVA must be one number. Is this a MATPOWER case?")
    fuels, types = (script.texts.get(script.prefix + key, []) for key in ("genfuel", "gentype"))
    return Case(name, base.item(), matrices, fuels or types, script.skipped)
