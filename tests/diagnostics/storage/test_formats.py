"""A fit that any release saved opens whole. A failure here calls for a default or a migration."""

import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
from saved.write import KINDS, keys, plain_tables, rewrite, saved_values, table

import missbma as mb
from missbma.diagnostics.fit import Fit
from missbma.diagnostics.storage import formats
from missbma.models import loading

SAVED = Path(__file__).parents[2] / "saved"
CURRENT = SAVED / f"format-{formats.FORMAT}"
FILES = sorted(SAVED.glob("*/*.nc"))
PINNED = json.loads((CURRENT / "keys.json").read_text())
SOLVED = {
    ("predict", "lower"): 1e-5,
    ("predict", "upper"): 1e-5,
    ("predict", "mcse_interval"): 2e-3,
}
"""A bound is a root, so it and its error depend on where the search for it stops."""


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_kept_file_gives_the_tables_it_gave_when_it_was_saved(path, saved_again, tmp_path):
    fit = mb.load(path)
    if saved_again:
        fit.save(tmp_path / "again.nc")
        fit = mb.load(tmp_path / "again.nc")
    given = plain_tables(fit)
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        then, now = (pd.DataFrame(t["data"], columns=t["columns"]) for t in (expected, given[name]))
        assert given[name]["index"] == expected["index"]
        for column in then:
            rtol = SOLVED.get((name, column), 1e-6)
            pd.testing.assert_series_equal(now[column], then[column], rtol=rtol)
    assert "Method" in repr(fit)


def test_every_format_has_files_and_a_way_to_the_next():
    assert sorted(formats.MIGRATIONS) == list(range(1, formats.FORMAT))
    assert all(any(SAVED.glob(f"format-{n + 1}/*.nc")) for n in range(formats.FORMAT))
    assert {path.stem for path in CURRENT.glob("*.nc")} == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_fit_is_saved_under_the_pinned_keys(kind, tmp_path):
    KINDS[kind](table()).save(tmp_path / "fit.nc")
    assert sorted(keys(saved_values(tmp_path / "fit.nc"))) == PINNED[kind]


def test_the_built_in_families_keep_their_names():
    names = "Gaussian MultivariateGaussian Poisson Logit Probit OrderedLogit OrderedProbit"
    assert {*names.split(), "Multinomial", "ConditionalLogit"} <= set(loading.BUILT_IN)


def descendants(kind):
    return {one for child in kind.__subclasses__() for one in (child, *descendants(child))}


def test_every_kind_of_fit_is_listed_under_a_name_of_its_own():
    for name in mb.__all__:
        getattr(mb, name)
    fits = {kind for kind in descendants(Fit) if kind.__module__.startswith("missbma")}
    assert {kind for kind in fits if not inspect.isabstract(kind)} == set(loading.KINDS.values())


def test_migrations_run_in_order_from_the_files_format(tmp_path, monkeypatch):
    def step(word):
        def migration(values):
            for term in values["design"]["specification"]["terms"]:
                term["name"] += word
            values["prior_inclusion"] /= 2
            return values

        return migration

    now = formats.FORMAT
    rewrite(tmp_path / "next.nc", saved_values(CURRENT / "robust.nc"), now + 1)
    monkeypatch.setattr(formats, "FORMAT", now + 2)
    monkeypatch.setattr(formats, "MIGRATIONS", {now: step("1"), now + 1: step("2")})
    twice, once = (mb.load(p).inclusion() for p in (CURRENT / "robust.nc", tmp_path / "next.nc"))
    assert twice["prior"].to_dict() == pytest.approx({"a12": 0.125, "c12": 0.125})
    assert once["prior"].to_dict() == pytest.approx({"a2": 0.25, "c2": 0.25})


def test_a_newer_format_kind_or_key_asks_for_an_upgrade(tmp_path):
    values, path = saved_values(CURRENT / "robust.nc"), tmp_path / "fit.nc"
    rewrite(path, values, formats.FORMAT + 1)
    with pytest.raises(mb.DataError, match=r"newer missbma.*--upgrade"):
        mb.load(path)
    for newer in (
        values | {"novelty": 1},
        values | {"kind": "novelty"},
        values | {"posterior": values["posterior"] | {"novelty": 1}},
        saved_values(CURRENT / "comparison.nc") | {"novelty": 1},
    ):
        rewrite(path, newer)
        with pytest.raises(mb.DataError, match=r"'novelty'.*--upgrade"):
            mb.load(path)
