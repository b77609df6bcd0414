"""Independently computed answers, from ../shared/reference.csv, under each method that applies."""

import csv
from collections import defaultdict

import pytest

from relsim_framework import Estimate
from tests.support import SHARED, assert_agrees

EXACT = "--strategy outage-table"
LEARNERS = ["--strategy cross-entropy", "--strategy gp-vm"]


def methods(group, arguments):
    exact = [EXACT] if "capacity" in arguments else []
    if group == "base":
        tilted = "" if "peak" in arguments else f" {LEARNERS[0]}"  # or it takes up to 1e9 states
        return [*exact, "--sampler sequential", f"--sampler snapshot{tilted}"]
    if group == "rare":
        return [*exact, *LEARNERS, *(f"{each} --sampler snapshot" for each in LEARNERS)]
    if group == "lead-time":
        return [*exact, *LEARNERS, "--strategy tssis"]
    if group == "storage":
        return ["--strategy anchored", "--strategy auto"]
    if group == "large":
        learners = [f"{each} --sampler snapshot" for each in LEARNERS] * ("activsg" in arguments)
        # LOLE_DAYS has about twice the relative error of EENS here.
        return ["--strategy auto --set stop.cov=0.01", *learners]
    if group == "ageing":
        return ["--strategy subspace"]
    return [
        f"{each} --cov 0.05"
        for each in (LEARNERS if "ieee30" in arguments else ["--strategy splitting"])
    ]


def studies():
    rows, file = defaultdict(list), SHARED / "reference.csv"
    for row in csv.DictReader(file.read_text().splitlines() if file.exists() else []):
        # A learned law favours the index that it is aimed at, so each gets a run of its own.
        aimed = f" --set stop.index={row['index']}" * (row["group"] in ("rare", "lead-time"))
        rows[row["group"], row["arguments"] + aimed].append(row)
    return [
        pytest.param(
            f"{arguments} {method}",
            expected,
            id=f"{group}: {arguments} {method}".replace("--set ", ""),
            marks=[] if method == EXACT else pytest.mark.slow,
        )
        for (group, arguments), expected in rows.items()
        for method in methods(group, arguments)
    ] or [pytest.param("", [])]


@pytest.mark.parametrize(("arguments", "expected"), studies())
def test_a_reference_row_holds(shared, relsim, monkeypatch, arguments, expected):
    monkeypatch.chdir(shared)
    result = relsim("run", *arguments.split(), "--json").json
    assert result["converged"], result["warnings"]
    given = [row for row in expected if row["index"] in result["indices"]]
    assert {row["index"] for row in expected if row not in given} <= {"LOLF", "PPC"}
    for row in given:
        estimate, exact = Estimate(**result["indices"][row["index"]]), float(row["value"])
        print(f"seed {result['seed']}: {row['index']} {estimate}, in {result['seconds']:.1f} s")
        if result["samples"]:
            cov = 0.1 if "--cov" in arguments else 0.04
            assert_agrees(estimate, exact, cov=cov, uncertainty=float(row["uncertainty"]))
        else:
            assert estimate.value == pytest.approx(exact, rel=1e-5)
