"""Our list of each format's attributes is the format's own."""

import csv
import re
from importlib.util import find_spec
from pathlib import Path

import h5py
import pytest
from relsim_formats._matpower import schema as matpower
from relsim_formats._pandapower import schema as pandapower
from relsim_formats._pras import schema as pras
from relsim_formats._pypsa import schema as pypsa

from plugins.formats.tests.helpers import contents, read
from tests import pras_files

LISTS = {**pypsa.COMPONENTS, **pandapower.TABLES, "fields": matpower.FIELDS}
LISTS |= {f"mpc.{name}": each for name, each in matpower.MATRICES.items()}


def folder_of_package(name):
    if not (spec := find_spec(name)):
        pytest.skip(f"needs {name}")
    return Path(spec.origin).parent


def rows_of(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("kind", LISTS)
def test_no_attribute_has_two_fates(kind):
    assert len(set(LISTS[kind].names)) == len(LISTS[kind].names)


def test_pypsas_components_and_attributes():
    data = folder_of_package("pypsa") / "data"
    kinds = {row["list_name"] for row in rows_of(data / "components.csv")}
    assert len(kinds) >= 15
    assert kinds <= {*pypsa.COMPONENTS, *pypsa.OF_NO_EFFECT}
    for kind in kinds & pypsa.COMPONENTS.keys():
        theirs = {row["attribute"] for row in rows_of(data / "component_attrs" / f"{kind}.csv")}
        assert theirs - set(pypsa.COMPONENTS[kind].names) == set(), kind


def test_pandapowers_tables_and_columns():
    schemas = folder_of_package("pandapower") / "network_schema"
    from pandapower.network_structure import get_structure_dict

    theirs = {k: set(v) for k, v in get_structure_dict().items() if isinstance(v, dict)}
    for kind in theirs.keys() & {file.stem for file in schemas.glob("*.py")}:
        inputs = re.split(r"(?m)^_?res_", (schemas / f"{kind}.py").read_text(encoding="utf-8"))[0]
        theirs[kind] |= set(re.findall(r'"(\w+)": pa\.Column', inputs))
    assert theirs.keys() >= pandapower.TABLES.keys()
    for kind, columns in theirs.items():
        if kind in pandapower.TABLES:
            ours = {*pandapower.TABLES[kind].names, *pandapower.EVERYWHERE.names}
            assert columns - ours == set(), kind
        else:
            assert kind in (*pandapower.LEFT_OUT, *pandapower.COSTS) or pandapower.has_no_effect(
                kind
            )


@pytest.mark.parametrize("kind", matpower.COLUMNS)
def test_pypowers_columns(kind):
    from pypower import idx_brch, idx_bus, idx_dcline, idx_gen

    module = {"bus": idx_bus, "gen": idx_gen, "branch": idx_brch}.get(kind)
    theirs = {k: v for k, v in vars(module).items() if k.isupper()} if module else idx_dcline.c
    if module:
        constants = matpower.CONSTANTS[module.__name__.rpartition(".")[2]]
        bus_types = ("PQ", "PV", "REF", "NONE")
        assert constants == {k: v + (k not in bus_types) for k, v in theirs.items()}
        theirs = {k: v for k, v in theirs.items() if k not in bus_types}
    spelling = {"tap": "ratio", "shift": "angle"}
    names = [
        re.sub("^(bus|gen|br)_(?!i$)|_", "", name.lower())
        for name in sorted(theirs, key=theirs.get)
    ]
    ours = matpower.COLUMNS[kind].replace("|", "").split()
    assert [name.replace("_", "") for name in ours] == [spelling.get(n, n) for n in names]
    assert set(ours) == set(matpower.MATRICES[kind].names)


OUTAGES = "failureprobability repairprobability"
STORE = "chargecapacity dischargecapacity energycapacity chargeefficiency dischargeefficiency"
PRAS = {
    "regions": "name | load",
    "generators": f"name category region | capacity {OUTAGES}",
    "storages": f"name category region | {STORE} carryoverefficiency {OUTAGES}",
    "generatorstorages": f"name category region | {STORE} carryoverefficiency inflow "
    f"gridwithdrawalcapacity gridinjectioncapacity {OUTAGES}",
    "demandresponses": "name category region | borrowcapacity paybackcapacity energycapacity "
    f"borrowedenergyinterest allowablepaybackperiod borrowefficiency paybackefficiency {OUTAGES}",
    "interfaces": "region_from region_to | forwardcapacity backwardcapacity",
    "lines": f"name category region_from region_to | forwardcapacity backwardcapacity {OUTAGES}",
}
"""From PRAS 0.8's "SystemModel HDF5 representation specification", and what its reader opens."""


def test_prass_groups_and_datasets():
    theirs = {k: [set(part.split()) for part in v.split("|")] for k, v in PRAS.items()}
    assert theirs == {k: [set(v.fields), set(v.datasets.values())] for k, v in pras.GROUPS.items()}


def test_every_dataset_of_a_pras_file_changes_the_system(tmp_path):
    texts = {"name": "A", "category": "-", "region": "A", "region_from": "A", "region_to": "B"}
    groups = {}
    for group, names in PRAS.items():
        fields, datasets = (part.split() for part in names.split("|"))
        groups[group] = [{k: texts[k] for k in fields} | dict.fromkeys(datasets, (0.5, 0.5))]
    groups["regions"].append({"name": "B", "load": (1, 1)})
    whole = read(pras_files.write(tmp_path / "a.pras", **groups))
    assert whole.warnings == ()
    for group, names in PRAS.items():
        for dataset in names.partition("|")[2].split():
            with h5py.File(pras_files.write(tmp_path / "a.pras", **groups), "a") as file:
                file[group][dataset][1, 0] = 0.25
            assert contents(read(tmp_path / "a.pras")) != contents(whole), (group, dataset)
