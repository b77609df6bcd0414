import csv

import attrs
import numpy as np
import pytest

from relsim_framework import load_study


@pytest.mark.parametrize(
    ("case", "buses", "branches", "capacity", "peak"),
    [
        ("rts79", 24, 38, 3405, 2850),
        ("rts96", 73, 120, 10215, 8550),
        ("rbts", 6, 9, 240, 185),
        ("rbts-reinforced", 6, 10, 240, 185),
    ],
)
def test_the_published_totals(case, buses, branches, capacity, peak):
    system = load_study(case).system
    assert (len(system.buses), len(system.branches)) == (buses, branches)
    assert (system.p_max_mw.sum(), system.total_load_mw.max()) == (capacity, peak)
    assert system.hours == 8736
    assert system.total_load_mw.mean() / peak == pytest.approx(0.6144, abs=1e-4)


def test_four_bus_has_the_mean_loads_of_the_thesis():
    system = load_study("four-bus").system
    means = system.timeline.table[:, system.timeline.load_profile].mean(axis=0) * system.p_peak_mw
    assert means == pytest.approx([0, 0, 70, 41.25])
    assert system.hours == 8760


@pytest.mark.parametrize("case", ["rts79", "rts96", "rbts"])
@pytest.mark.parametrize("kind", ["buses", "generators", "branches"])
def test_every_figure_matches_the_public_tables(shared, case, kind):
    elements = {each.id: attrs.asdict(each) for each in getattr(load_study(case).system, kind)}
    rows = list(csv.DictReader((shared / "data" / case / f"{kind}.csv").read_text().splitlines()))
    assert len(rows) == len(elements)
    for row in rows:
        element = elements[row.get("id") or row["bus"]]
        for key in row.keys() & element.keys():
            ours = element[key]
            assert ours == (
                row[key] if isinstance(ours, str) else float(row[key]) if row[key] else None
            )


def test_the_peak_falls_on_tuesday_evening_of_week_51():
    load = load_study("rts79").system.series["load"][0]
    assert np.flatnonzero(load == 1).tolist() == [(50 * 7 + 1) * 24 + hour for hour in (17, 18)]
