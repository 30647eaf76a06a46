"""Every example in a docstring, the README and the manual runs."""

import doctest
import importlib
import pkgutil
import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import missbma
from missbma.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NAMES = [found.name for found in pkgutil.walk_packages(missbma.__path__, "missbma.")]
MODULES = ["missbma", *(name for name in NAMES if not name.endswith("__main__"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    result = doctest.testmod(
        importlib.import_module(name), optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert result.failed == 0


def shorten_pymc(monkeypatch):
    """An interpreted graph is too slow for a page's own chains."""
    import pymc as pm

    short = {"draws": 10, "tune": 10, "chains": 1, "cores": 1, "compute_convergence_checks": False}
    monkeypatch.setattr(pm, "sample", lambda sample=pm.sample, **given: sample(**given | short))
    monkeypatch.setattr("missbma.models.graphs.sampling.DEFAULT_DRAWS", 10)
    monkeypatch.setitem(missbma.BMA.fit.__kwdefaults__, "chains", 1)
    warnings.simplefilter("ignore", missbma.ConvergenceWarning)


def page_parameter(page):
    samples = re.search(r"import pymc|sampler=.pymc", "".join(blocks(page, "python")))
    return pytest.param(page, id=page.name, marks=[pytest.mark.pymc] if samples else [])


@pytest.mark.parametrize("page", [page_parameter(p) for p in PAGES if blocks(p, "python")])
def test_page_examples_run(page, request, monkeypatch):
    namespace = {"__name__": "example"}
    with warnings.catch_warnings():
        if request.node.get_closest_marker("pymc"):
            shorten_pymc(monkeypatch)
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), namespace)
    assert namespace["mb"] is missbma


COMMANDS = [
    command
    for page in PAGES
    for command in re.findall(r"(?:^|bin/)missbma ([^&\n]+)", "".join(blocks(page, "sh")), re.M)
]


@pytest.mark.parametrize("command", COMMANDS)
def test_command_line_examples_run(command, capsys):
    missbma.load_dataset("uscrime").to_excel("my.xlsx", index=False)
    assert main(shlex.split(command)) == 0
    assert "mcse" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_python_escapes_under_another_label(page):
    labels = re.findall(r"^ *```(.*)", page.read_text("utf-8"), re.M)[::2]
    assert set(labels) <= {"python", "sh", "r", "text"}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)\s]+)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("folder", ["docs", "docs/methods"])
def test_the_index_lists_every_page(folder):
    index = ROOT / folder / "README.md"
    pages = [page.name for page in index.parent.glob("*.md") if page != index]
    assert [name for name in pages if f"]({name}" not in prose(index)] == []
