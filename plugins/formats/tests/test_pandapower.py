import json
import math
import pickle

import numpy as np
import pytest
from relsim_formats import from_pandapower

from plugins.formats.tests.helpers import DATA, by_id, contents, noted, read, refusal, voltages
from plugins.formats.tests.networks import pandapower_network

HARBOUR = DATA / "harbour.json"


def assert_same_voltages(system, result):
    solved = {str(bus): vm * np.exp(1j * np.radians(va)) for bus, (vm, va, *_) in result}
    ours = {bus: v for bus, v in voltages(system).items() if bus in solved}
    assert len(ours) >= 6
    assert ours == pytest.approx({bus: solved[bus] for bus in ours}, abs=1e-7)


def test_the_power_flow_is_pandapowers():
    result = json.loads(json.loads(HARBOUR.read_text())["_object"]["res_bus"]["_object"])
    rows = zip(result["index"], result["data"], strict=True)
    assert_same_voltages(read(HARBOUR), [(bus, row) for bus, row in rows if row[0]])


def test_limits_and_outage_columns():
    parts = by_id(read(HARBOUR))
    assert parts["line_0"].rating_cont_mva == pytest.approx(math.sqrt(3) * 110 * 0.4 * 2 * 0.9)
    assert [parts[f"trafo3w_0_{side}"].rating_cont_mva for side in ("hv", "mv", "lv")] == [
        30,
        20,
        12,
    ]
    assert (parts["gen_0"].p_max_mw, parts["gen_0"].mttf_h, parts["gen_0"].mttr_h) == (9, 950, 50)
    assert parts["sgen_0"].p_max_mw == 2
    store = parts["storage_0"]
    assert (store.charge_mw, store.discharge_mw, store.energy_mwh) == (2, 3, 7)


def test_what_is_left_out_or_assumed_is_listed():
    system = read(HARBOUR)
    assert noted(system, "Out of service", "load_3", "line_2", "line_3")
    assert noted(system, "merged", "3 into 2")
    assert noted(system, "not modelled", "svc")
    assert noted(system, "no limit", "ext_grid_0")
    assert noted(system, "Read as load", "sgen_1")


def test_classes_that_a_file_names_are_never_built(tmp_path):
    mark = tmp_path / "built"
    saved = json.loads(HARBOUR.read_text())
    saved["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(mark)}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    assert contents(read(tmp_path / "net.json")) == contents(read(HARBOUR))
    assert not mark.exists()


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "net.p").write_bytes(pickle.dumps({}))
    assert "to_json" in refusal(tmp_path / "net.p")


def test_deep_nesting_is_refused(tmp_path):
    (tmp_path / "net.json").write_text('{"pandapower": ' + "[" * 100_000)
    assert "nested too deeply" in refusal(tmp_path / "net.json")


@pytest.mark.slow
def test_a_network_in_memory():
    pytest.importorskip("pandapower")
    net = pandapower_network()
    system = from_pandapower(net, branch_failure_rate_per_yr=0.3, branch_repair_h=8)
    assert_same_voltages(system, net.res_bus.dropna().iterrows())
    assert {branch.failure_rate_per_yr for branch in system.branches} == {0.3}
