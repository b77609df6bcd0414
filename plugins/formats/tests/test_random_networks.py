"""Random networks shed what PyPSA's and pandapower's own optimisers shed."""

import pytest
from relsim_formats import from_pandapower, from_pypsa

from plugins.formats.tests import random_networks as networks
from plugins.formats.tests.deterministic import unserved_mwh
from plugins.formats.tests.helpers import read, warned

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def seeds(quick, total):
    return [pytest.param(n, marks=[pytest.mark.slow] * (n >= quick)) for n in range(total)]


def check_pypsa(built, seed, folder, evaluator):
    networks.add_pypsa_shedding(*built)
    n, form = built[0], ("memory", "nc", "csv")[seed % 3]
    system = from_pypsa(n) if form == "memory" else read(networks.exported(n, folder, form))
    assert not warned(system, "not known")
    ours, theirs = unserved_mwh(system, evaluator), networks.shed_by_pypsa(n)
    assert ours == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_a_pypsa_grid(seed, tmp_path):
    pytest.importorskip("pypsa")
    check_pypsa(networks.pypsa_grid(seed), seed, tmp_path, "dc-opf")


@pytest.mark.parametrize("seed", seeds(4, 48))
def test_a_pypsa_store(seed, tmp_path):
    pytest.importorskip("pypsa")
    check_pypsa(networks.pypsa_store(seed), seed, tmp_path, "capacity")


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_a_pandapower_grid(seed, tmp_path):
    pandapower = pytest.importorskip("pandapower")
    pandapower.to_json(net := networks.pandapower_grid(seed), str(tmp_path / "net.json"))
    system = read(tmp_path / "net.json") if seed % 2 else from_pandapower(net)
    assert not warned(system, "not known")
    ours = unserved_mwh(system, **{"sampler.hours": 1})
    assert ours == pytest.approx(networks.shed_by_pandapower(net), abs=1e-3)
