"""docs/interface.md names all that is public, with the signatures that the code has."""

import dataclasses
import inspect
import re
from collections.abc import Sequence
from pathlib import Path

import pytest

import missbma as mb
from missbma.diagnostics.blocks.fit import BlockFit
from missbma.diagnostics.comparison.fit import ComparisonFit
from missbma.diagnostics.families.fit import FamilyFit
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.hypotheses.fit import HypothesesFit
from missbma.diagnostics.imputation.fit import Imputations
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.graph import GraphFit
from missbma.diagnostics.linear.robust import RobustFit
from missbma.diagnostics.linear.sensitivity import Sensitivity

PAGE = (Path(__file__).parents[1] / "docs" / "interface.md").read_text("utf-8")
SECTIONS = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
FITS = {
    Fit: "Every fit",
    LinearFit: "A linear fit",
    FamilyFit: "A fit of another family",
    GraphFit: "A fit of your own likelihood",
    RobustFit: "A robust fit",
    Sensitivity: "A sensitivity report",
    ComparisonFit: "A comparison",
    HypothesesFit: "A hypotheses fit",
    BlockFit: "A block fit",
    Imputations: "Imputations",
}
INTERNAL = {"design", "regression", *dir(Sequence)}


def entries(text):
    """What the tables' first cells hold."""
    return set(re.findall(r"^\| \[?`([^`]+)`", text, re.M))


def entry(name, member):
    is_exception = inspect.isclass(member) and issubclass(member, Exception)
    if not callable(member) or inspect.isabstract(member) or is_exception:
        return name
    parameters = inspect.signature(member).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return name + str(inspect.Signature(bare)).replace("'", '"')


def test_the_page_has_exactly_the_public_names():
    public = {name: getattr(mb, name) for name in mb.__all__}
    public |= {f"{name}.fit": item.fit for name, item in public.items() if hasattr(item, "fit")}
    public["BMA.sensitivity"] = mb.BMA.sensitivity
    text = "".join(body for title, body in SECTIONS.items() if title not in FITS.values())
    assert entries(text) == {entry(name, item) for name, item in public.items()}


@pytest.mark.parametrize("kind", list(FITS)[1:], ids=lambda kind: kind.__name__)
def test_the_page_has_every_method_of_a_fit(kind):
    fields = {field.name for field in dataclasses.fields(kind)}
    names = {name for name in dir(kind) if name[0] != "_"} - fields - INTERNAL
    members = {entry(name, getattr(kind, name)) for name in names}
    listed = entries("".join(SECTIONS[FITS[base]] for base in kind.__mro__ if base in FITS))
    assert members <= listed
    assert {text.partition("(")[0] for text in listed} <= names | fields


def leaves(kind):
    children = [child for child in kind.__subclasses__() if child.__module__.startswith("missbma")]
    return set().union(*map(leaves, children)) if children else {kind}


def test_no_kind_of_fit_is_left_out():
    for name in mb.__all__:
        getattr(mb, name)
    assert leaves(Fit) <= set(FITS)
