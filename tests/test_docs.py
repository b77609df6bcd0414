"""The manual's examples run, its links lead somewhere, and its reference page is current."""

import re
import shlex
import shutil

import pytest

from tests import reference_page
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("plugins/*/README.md")])


def named(path):
    return str(path.relative_to(ROOT))


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=named)
def test_the_examples_of_a_page_run(page, relsim):
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, named(page), "exec"), names)
        lines = text.replace("\\\n", " ").splitlines() if language == "sh" else []
        for line in (line.removeprefix("uv run ") for line in lines):
            if line.startswith("relsim "):
                finished = relsim(*shlex.split(line, comments=True)[1:])
                assert finished.status == 0, f"{line}: {finished.err}"


@pytest.mark.parametrize("study", sorted(ROOT.glob("docs/examples/*.toml")), ids=named)
def test_an_example_study_converges(study, relsim):
    assert relsim("run", study, "--json").json["converged"]


def test_every_link_leads_to_a_page_and_heading():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{named(page)} links to {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, f"{named(page)} links to {target}#{anchor}"


def test_the_reference_page_is_current():
    current = reference_page.PAGE.read_text(encoding="utf-8") == reference_page.page()
    assert current, "run: python -m tests.reference_page"
