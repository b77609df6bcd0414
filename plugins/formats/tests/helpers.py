"""What the tests of the readers share."""

import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest

from relsim_framework import InputError, Registry, System, load_study
from tests.support import ROOT

EXAMPLES = ROOT / "docs" / "examples"
DATA = Path(__file__).parent / "data"
_REGISTRY = Registry.installed()


def read(path, **options):
    """Read a system as a study would."""
    return load_study({"system": {"path": path, **options}}, registry=_REGISTRY).system


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return str(caught.value)


def folder_of(path, **tables):
    path.mkdir(exist_ok=True)
    for name, text in tables.items():
        (path / f"{name}.csv").write_text(text, encoding="utf-8")
    return path


def copy_of(source, path):
    return Path(shutil.copytree(source, path / source.name, dirs_exist_ok=True))


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new, 1), encoding="utf-8")


def contents(system, *, without=("name", "notes", "warnings")):
    """Return a system as plain values, to compare exactly."""
    fields = attrs.asdict(system, recurse=False)
    fields["series"] = {name: values.tolist() for name, values in system.series.items()}
    return {name: value for name, value in fields.items() if name not in without}


def by_id(system):
    return {component.id: component for component in system.components}


def noted(system, *words):
    """Say whether a note or a warning has all the words."""
    return any(all(word in note for word in words) for note in (*system.notes, *system.warnings))


def warned(system, *words):
    return any(all(word in warning for word in words) for warning in system.warnings)


def loads_mw(system, year=0):
    """Return each bus's load, (steps, buses)."""
    line = system.timeline
    rows = line.table[year * line.steps : (year + 1) * line.steps]
    return rows[:, line.load_profile] * system.p_peak_mw


def voltages(system: System, step=0):
    """Solve the base-case power flow by a plain Newton method, and return each bus's voltage."""
    at, size = system.bus_index, len(system.buses)
    y = np.diag([complex(bus.g_shunt_mw, bus.b_shunt_mvar) for bus in system.buses])
    for branch in system.branches:
        series = system.base_mva / complex(branch.r_pu, branch.x_pu)
        own = series + 0.5j * branch.b_pu * system.base_mva
        tap = branch.tap_pu * np.exp(1j * np.radians(branch.shift_deg))
        ends = [at[branch.from_bus], at[branch.to_bus]]
        y[np.ix_(ends, ends)] += [[own / abs(tap) ** 2, -series / tap.conj()], [-series / tap, own]]
    wanted = -loads_mw(system)[step] - 1j * np.array([bus.q_peak_mvar for bus in system.buses])
    held = np.ones(size)
    for unit in reversed(system.generators):
        wanted[at[unit.bus]] += complex(unit.p_set_mw, unit.q_set_mvar)
        held[at[unit.bus]] = unit.v_set_pu
    kinds = np.array([bus.type for bus in system.buses])
    free = np.flatnonzero(np.concatenate([kinds != "slack", kinds == "PQ"]))

    def polar(x):
        return x[size:] * np.exp(1j * x[:size])

    def mismatch(x):
        error = polar(x) * (y @ polar(x)).conj() - wanted
        return np.concatenate([error.real, error.imag])[free]

    x = np.concatenate([np.zeros(size), held])
    for _ in range(20):
        slopes = [
            (mismatch(x + 1e-7 * step) - mismatch(x)) / 1e-7 for step in np.eye(2 * size)[free]
        ]
        x[free] -= np.linalg.solve(np.transpose(slopes), mismatch(x))
    assert abs(mismatch(x)).max() < 1e-6
    return dict(zip(at, polar(x), strict=True))
