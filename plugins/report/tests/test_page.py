import html
import json
import os
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from attrs import evolve
from relsim_report import figures, write_report
from relsim_report._plotting.layout import positions

from relsim_framework import Branch, Bus, Generator, InputError, System, run
from tests.probes import FLAGS, assert_same, quick

NAMES = "<script>document.title='run'</script>", "=1+1", r"$\nonsense$", "<img src=x>", "北京\x07"
INSPECT = """<script>onload = () => { document.title = JSON.stringify([...frames_()]) }
function* frames_() {
  for (const {contentDocument: page, contentWindow: view} of document.querySelectorAll("iframe")) {
    page.querySelectorAll("details").forEach(each => each.open = true)
    yield {
      overflow: page.documentElement.scrollWidth - view.innerWidth,
      requests: view.performance.getEntriesByType("resource").length,
      scripts: page.scripts.length,
      images: [...page.images].map(each => each.naturalWidth > 0 && each.src.startsWith("data:")),
      buses: [...page.querySelectorAll("#bus tbody th")].map(each => each.textContent),
    }
  }
}</script>"""


@pytest.fixture(scope="module")
def odd():
    """A result with every breakdown, of a system with awkward names."""
    system = System(
        buses=[Bus(id=name, p_peak_mw=1, area=name) for name in NAMES],
        generators=[Generator(id=NAMES[0], bus="=1+1", p_max_mw=9, mttf_h=900, mttr_h=10)],
        branches=[Branch(id=f"L{n}", from_bus="=1+1", to_bus=n, x_pu=1) for n in NAMES[2:]],
        series={"load": np.linspace(0.5, 1, 48)},
        notes=[NAMES[3]],
    )
    by = "bus", "area", "year", "hour", "month-hour", "component", "contingency", "quantile"
    settings = {"sampler.hours": 20_000, "output.by": by, "output.events": 2}
    return run(system, evaluator="capacity", seed=1, cov=0.1, settings=settings)


def test_the_page_in_a_browser_wide_and_narrow(odd, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("needs chromium on the PATH")
    write_report(odd, tmp_path / "report.html")
    # Without its policy, which would hide any request that the page tried to make.
    page = re.sub("<meta http-equiv.*", "", (tmp_path / "report.html").read_text("utf-8"))
    frames = (f'<iframe width={w} srcdoc="{html.escape(page)}"></iframe>' for w in (1280, 360))
    (tmp_path / "both.html").write_text(f"<meta charset=utf-8>{INSPECT}{''.join(frames)}", "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += "--disable-background-networking", "--disable-component-update"
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = browser, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", tmp_path / "both.html"
    dom = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()
    wide, narrow = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    for seen in wide, narrow:
        assert (seen["overflow"] <= 0, seen["requests"], seen["scripts"]) == (True, 0, 0)
        assert seen["images"] == [True] * 11
        assert sorted(seen["buses"]) == sorted(NAMES)
    assert not re.search(r"https?:|url\(|@import", page)


def test_the_plots_show_the_results_numbers(odd):
    plots = figures(odd)
    assert list(plots) == [
        *(
            "worst-event",
            "event-sizes",
            "convergence",
            "network",
            "bus",
            "area",
            "component",
            "contingency",
        ),
        *("month-hour", "year", "hour"),
    ]
    axes = plots["bus"].axes[0]
    bars = {
        t.get_text(): b.get_width()
        for t, b in zip(axes.get_yticklabels(), axes.patches, strict=True)
    }
    assert bars[NAMES[2]] == odd.buses[NAMES[2]]["EENS"].value
    assert plots["convergence"].axes[0].lines[0].get_ydata()[-1] == odd["EENS"].value
    cells = plots["month-hour"].axes[0].collections[0].get_array()
    assert cells[0, 17] == odd.breakdowns["month-hour"]["1-17"]["EENS"].value
    years = [bar.get_height() for bar in plots["year"].axes[0].patches]
    assert sum(years) == pytest.approx(odd["EENS"].value)


def test_the_command_leads_with_indices_and_warnings_and_ends_with_the_study(relsim, tmp_path):
    relsim(*FLAGS, "--seed=5", "--set=stop.max_samples=2000", "--out", tmp_path)
    assert relsim("report", tmp_path).out == f"{tmp_path / 'report.html'}\n"
    page, result = (
        (tmp_path / "report.html").read_text(),
        run("rbts", **quick(stop__max_samples=2000)),
    )
    lead = page[: page.index("<img")]
    assert result["EENS"].digits()[0] in lead
    assert html.escape(result.warnings[0]) in lead
    assert "Not converged" in lead
    assert 'id="network"' in page
    study = tomllib.loads(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert_same(run(study), result)


@pytest.mark.parametrize(
    ("choices", "text"),
    [
        ({"strategy": "outage-table"}, "Computed without sampling"),
        (quick(system__load_scale=0, stop__max_samples=10), "No loss was seen"),
        (quick(stop__max_samples=1, system__load_scale=9), "no upper bound"),
    ],
)
def test_results_with_little_to_show(tmp_path, choices, text):
    write_report(run("rbts", **{"evaluator": "capacity"} | choices), tmp_path / "r.html")
    assert text in (tmp_path / "r.html").read_text()


def test_weights_and_levels(odd, tmp_path):
    diagnostics = {
        "effective_sample_size": 123.4,
        "levels": [0.9, 1],
        "stage_probabilities": [0.1, 0.2],
    }
    result = evolve(odd, buses={}, breakdowns={}, diagnostics=diagnostics)
    assert figures(result)["levels"].axes[0].lines[0].get_ydata() == pytest.approx([0.1, 0.02])
    write_report(result, tmp_path / "r.html")
    assert re.search('id="weights".*123.4', (tmp_path / "r.html").read_text(), re.DOTALL)


def test_only_a_report_is_replaced(odd, relsim, tmp_path):
    result, path = evolve(odd, buses={}, breakdowns={}, diagnostics={}), tmp_path / "r.html"
    write_report(result, path)
    write_report(result, path)
    path.write_text("mine")
    with pytest.raises(InputError, match="not a relsim report"):
        write_report(result, path)
    assert path.read_text() == "mine"
    missing = relsim("report", tmp_path)
    assert (missing.status, "result.json: cannot be read" in missing.err) == (2, True)


@pytest.mark.parametrize("side", [2, 6, 30])
def test_a_lattice_is_laid_out_flat(side):
    grid = np.arange(side * side).reshape(side, side)
    ends = np.vstack([np.column_stack([g[:-1].ravel(), g[1:].ravel()]) for g in (grid, grid.T)])
    place = positions(side * side + 1, ends) @ [1, 1j]  # and one bus by itself
    true = (grid // side + 1j * (grid % side)).ravel()
    drawn, real = (np.abs(each[:, None] - each).ravel() for each in (place[:-1], true))
    assert np.isfinite(place).all()
    assert np.corrcoef(drawn, real)[0, 1] > 0.97


def test_the_largest_tilts_are_listed(tmp_path):
    strategy = {"name": "importance", "unavailability": {"G1": 0.25}}
    result = run("rbts", evaluator="capacity", strategy=strategy, cov=0.2, seed=1)
    write_report(result, tmp_path / "report.html")
    section = (tmp_path / "report.html").read_text("utf-8").partition('id="tilts"')[2]
    assert re.sub("<.*?>", " ", section.partition("<tbody>")[2]).split()[:4] == [
        *("G1,", "out", "0.03", "0.25")
    ]
