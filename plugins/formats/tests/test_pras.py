import contextlib

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugins.formats.tests.helpers import warned
from relsim_framework import InputError, load_study, run
from tests.pras_files import FIRM, RESPONSIVE, SMALL, item, line, regions, store, way, write
from tests.support import assert_agrees


def eens(path, samples=2, **settings):
    return run(path, cov=0, seed=1, settings={"stop.max_samples": samples, **settings})["EENS"]


def firm(region, capacity):
    return [item("G", region, FIRM, capacity=capacity)]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("rts", (3, 153, 2, 6, 8784)),
        ("rts_v0.5", (3, 153, 2, 6, 8784)),
        ("toymodel", (1, 3, 0, 0, 24)),
    ],
)
def test_the_public_files(shared, name, counts):
    path = shared / f"data/pras/{name}.pras"
    system = load_study(path).system
    kinds = system.buses, system.generators, system.storages, system.links
    assert (*map(len, kinds), system.hours) == pytest.approx(counts)
    assert not system.notes + system.warnings
    with h5py.File(path) as file:
        assert system.total_load_mw == pytest.approx(file["regions/load"][()].sum(axis=1))


def test_units_of_power_energy_and_time(tmp_path):
    """Half an hour's surplus of 3000 kW is 1.5 MWh, which is kept as 2."""
    units = {"power_unit": "kW", "timestep_unit": "min", "timestep_length": 30}
    groups = {"regions": regions(A=[7000, 20000]), "storages": [store("A", 9000, 5, FIRM)]}
    path = write(tmp_path / "a.pras", units, generators=firm("A", 10000), **groups)
    assert eens(path).value == pytest.approx(3)


def test_an_interface_limits_its_lines_whichever_way_they_are_written(tmp_path):
    path = write(
        tmp_path / "a.pras",
        regions=regions(A=0, B=[100, 100]),
        generators=firm("A", 500),
        interfaces=[way("AB", [40, 90], 1)],
        lines=[line("K", "AB", 30, 1), line("L", "BA", 1, [30, 20], outages=FIRM)],
    )
    expected = 0.9 * (60 + 50) + 0.1 * (70 + 80)
    assert_agrees(eens(path, 5000), expected, cov=0.002)


def test_every_table_of_a_store_may_vary(tmp_path):
    varying = {"chargeefficiency": [0.5, 1, 1], "dischargecapacity": [0, 1, 10]}
    reservoir = store(
        "A", 10, 10, FIRM, inflow=[8, 0, 0], carryoverefficiency=[1, 1, 0.7], **varying
    )
    path = write(
        tmp_path / "a.pras",
        regions=regions(A=[0, 10, 10]),
        generatorstorages=[reservoir | {"gridinjectioncapacity": 10, "gridwithdrawalcapacity": 0}],
    )
    assert eens(path).value == pytest.approx(20 - 1 - 2)


def test_probabilities_may_vary_and_names_may_recur_between_groups(tmp_path):
    outages = {"failureprobability": [0, 1, 0], "repairprobability": [1, 0, 0]}
    path = write(
        tmp_path / "a.pras",
        regions=regions(A=[5, 5, 5]),
        generators=[item("store", "A", outages, capacity=6)],
        storages=[store("A", 9, 9, FIRM)],
    )
    assert eens(path).value == pytest.approx(9)


def test_the_specification_s_spelling_of_demand_response(tmp_path):
    path = write(tmp_path / "a.pras", **RESPONSIVE["test4"][0])
    before = eens(path, 100)
    with h5py.File(path, "a") as file:
        group = file["demandresponses"]
        group.move("borrowedenergyinterest", "borrowed_energy_interest")
        del group["borrowefficiency"], group["paybackefficiency"]
        group["cost"] = [1]
    assert eens(path, 100) == before
    assert warned(load_study(path).system, "not read: demandresponses/cost.")


@pytest.mark.parametrize(("repair", "mwh"), [(0, 12 + 15 + 18), ([0, 0, 1], 12 + 15)])
def test_with_both_probabilities_zero_a_unit_starts_out_as_in_pras(tmp_path, repair, mwh):
    stuck = item("H", "A", {"failureprobability": 0, "repairprobability": repair}, capacity=25)
    units = [*firm("A", 50), stuck]
    path = write(tmp_path / "a.pras", regions=regions(A=[62, 65, 68]), generators=units)
    assert eens(path).value == pytest.approx(mwh)
    assert warned(load_study(path).system, "PRAS", "H (25 MW)", "overstated")


@pytest.mark.parametrize(
    ("borrow", "payback", "mwh"), [(1, 1, 16 - 3), (0.25, 1, 4 - 3), (1, 0.5, 16 - 6)]
)
def test_demand_response_owes_what_pras_books(tmp_path, borrow, payback, mwh):
    """It owes what it borrows times one efficiency, less what it pays back over the other."""
    sizes = {"borrowcapacity": 20, "paybackcapacity": 20, "energycapacity": 100}
    terms = {"allowablepaybackperiod": 9, "borrowedenergyinterest": 0.0}
    terms |= {"borrowefficiency": borrow, "paybackefficiency": payback}
    path = write(
        tmp_path / "a.pras",
        regions=regions(A=[66, 47, 50]),
        generators=firm("A", 50),
        demandresponses=[item("D", "A", FIRM, **sizes | terms)],
    )
    assert eens(path).value == pytest.approx(mwh)


def test_a_store_with_no_efficiency_is_idle(tmp_path):
    battery = store("A", 9, 9, FIRM, dischargeefficiency=[1, 0, 1])
    path = write(
        tmp_path / "a.pras",
        regions=regions(A=[1, 14, 12]),
        generators=firm("A", 10),
        storages=[battery],
    )
    assert eens(path).value == pytest.approx(4)


def test_another_evaluator_and_conversion(tmp_path, relsim):
    path = write(tmp_path / "a.pras", **SMALL["test3"])
    assert relsim("convert", path, tmp_path / "tables").status == 0
    before = eens(path, 500).value
    assert eens(tmp_path / "tables", 500).value == pytest.approx(before)
    assert eens(path, 500, **{"evaluator.name": "dc-opf"}).value == pytest.approx(before)


def replace(name, value=None, **dataset):
    def change(file):
        del file[name]
        if dataset:
            file.create_dataset(name, **dataset)
        elif value is not None:
            file[name] = value

    return change


def attribute(name, value):
    return lambda file: file.attrs.create(name, value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (attribute("pras_dataversion", "v0.9.0"), "versions 0.5 to 0.8"),
        (attribute("power_unit", "hp"), "power_unit must be one of"),
        (attribute("timestep_count", -2), "timestep_count must be from 1"),
        (attribute("timestep_count", 3), "regions/load must be numbers for 3 steps by 2 items"),
        (attribute("start_timestamp", "soon"), "not an ISO 8601 time"),
        (replace("generators/capacity"), "generators/capacity is missing"),
        (replace("generators/capacity", [[1], [-1]]), "A1 has -1 at step 2"),
        (replace("lines/failureprobability", [[0.1], [np.nan]]), "AB has nan at step 2"),
        (replace("regions/_core", np.array([("A",), ("A",)], [("name", "S9")])), "named 'A'"),
        (
            replace("regions/_core", np.array([("A",), ("C",)], [("name", "S9")])),
            "'B' is not a bus",
        ),
        (replace("regions/_core", [1, 2]), "has no field 'name'"),
        (replace("regions"), "needs regions"),
        (replace("interfaces"), "AB joins A and B, but no interface does"),
        (replace("regions", h5py.ExternalLink("other.pras", "regions")), "links are not followed"),
        (
            replace("regions/load", shape=(2, 2), dtype="u1", external=[("other.pras", 0, 4)]),
            "keeps its data in other files",
        ),
        (replace("regions/load", shape=(10**6, 10**6), dtype="u1", chunks=(9, 9)), "the limit is"),
    ],
)
def test_faults_are_named(tmp_path, change, message):
    write(tmp_path / "other.pras", **SMALL["test3"])
    path = write(tmp_path / "a.pras", **SMALL["test3"])
    with h5py.File(path, "a") as file:
        change(file)
    with pytest.raises(InputError, match=f"a.pras: .*{message}"):
        load_study(path)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("pras") / "a.pras", **SMALL["test3"])
    return path, path.read_bytes()


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_a_damaged_file_gives_only_our_own_error(sound, seed):
    (path, data), rng = sound, np.random.default_rng(seed)
    damaged = np.frombuffer(data, np.uint8).copy()
    damaged[rng.choice(np.flatnonzero(damaged), 2)] = rng.integers(0, 256, 2)
    path.write_bytes(damaged[: None if seed % 9 else seed % len(data)].tobytes())
    with contextlib.suppress(InputError):
        assert load_study(path).system.buses
