"""Every study runs in its quick mode, and gives finite figures."""

import functools
import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in (ROOT / "studies").glob("[a-z]*.py"))

# The studies belong to the checkout, and are not installed with the package.
sys.path.append(str(ROOT))
common = importlib.import_module("studies._common")
misfit = importlib.import_module("studies.misfit")


@functools.cache
def quick(name):
    """The tables of a study's quick mode, computed once for all the checks on them."""
    return list(importlib.import_module(f"studies.{name}").run(common.Settings(quick=True)))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_quick_mode_gives_finite_figures(name):
    assert quick(name)
    for table in quick(name):
        assert {len(row) for row in table.rows} == {len(table.header)}
        cells = " ".join(str(cell) for row in table.rows for cell in row)
        assert re.search(r"\d", cells)
        assert not re.search(r"\b(nan|inf)\b", cells, re.IGNORECASE)


def test_the_command_line_reaches_the_study_and_its_table_is_printed(capsys):
    def run(settings):
        row = ["a|b", settings.count(full=9, quick=2), 0.126, common.mean_with_error([1, 3])]
        yield common.Table("Title", ["w", "x", "y", "z"], [row])

    for arguments, count in [([], 9), (["--quick"], 2), (["--quick", "--replications", "5"], 5)]:
        common.main(run, "", arguments)
        assert f"| a\\|b | {count} | 0.13 | 2.00 (1.00) |" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        common.main(run, "", ["--replications", "1"])


@pytest.mark.slow
def test_on_ozone_imputation_stays_nearer_to_the_full_data_than_deletion():
    rows = quick("garcia_donato")[1].rows
    distance = {
        method: sum(float(row[-1].split()[0]) for row in rows if row[1] == method)
        for method in ("missbma", "Deletion")
    }
    assert 0 < distance["missbma"] < distance["Deletion"]


def test_the_gaps_of_garcia_donatos_experiment_have_the_papers_shares():
    study, rng = importlib.import_module("studies.garcia_donato"), np.random.default_rng(1)
    data = study.simulate(0.5, 2.5, rng, n=20_000)
    for mechanism, rows, cells in study.GAPS:
        gaps = study.make_gaps(data, mechanism, rows, cells, rng).isna()
        columns = study.COLUMNS[5:] if mechanism == "MAR" else study.COLUMNS
        assert gaps.any(axis=1).mean() == pytest.approx(rows, abs=0.015)
        assert gaps[columns].mean().to_numpy() == pytest.approx(cells, abs=0.02)
        assert not gaps.drop(columns=columns).any(axis=None)
        follows_x1 = gaps["x6"].corr(data["x1"]) > 0.05
        assert follows_x1 == (mechanism == "MAR")


def figures(cell):
    return [float(text) for text in re.findall(r"-?\d+\.?\d*", str(cell))]


@pytest.mark.slow
def test_hoijtinks_observed_rows_match_table_3_to_its_last_digit():
    observed = [row for row in quick("hoijtink")[0].rows if "observed" in row[0]]
    pairs = np.array([figures(cell) for row in observed for cell in row[2:]])
    assert pairs.shape == (16, 2)
    assert np.abs(pairs[:, 0] - pairs[:, 1]).round(2).max() <= 0.01


@pytest.mark.slow
def test_averaging_undoes_the_hot_deck_in_dardanonis_survey():
    (row,) = (row for row in quick("dardanoni")[0].rows if row[0] == "income")
    _, fill_in, aic, bic = ((mean - row[1]) / sd for mean, sd in map(figures, row[2:]))
    assert fill_in < -5
    assert max(abs(aic), abs(bic)) < 3


@pytest.mark.slow
def test_in_hans_study_trimming_pays_only_if_rows_are_shifted():
    gain = {row[0]: figures(row[1])[0] for row in quick("hans")[0].rows}
    assert gain["shift / none"] > gain["shift / shift"] > 0
    assert abs(gain["none / none"]) < 5


@pytest.mark.slow
def test_the_data_lower_peps_g_from_the_range_that_the_paper_prints():
    posterior, prior = (figures(t.rows[0][1].replace("-", " ")) for t in quick("fouskakis")[-2:])
    assert max(posterior) < 122 <= min(prior) <= max(prior) <= 128


@pytest.mark.slow
def test_the_families_are_calibrated_and_imputing_without_y_is_not():
    verdicts = {row[0]: row[-1] for row in quick("family_calibration")[0].rows}
    assert verdicts["All arms"] == "passes"
    assert verdicts["Control: poisson, y ignored"] == "FAILS"


@pytest.mark.parametrize("family", misfit.FAMILIES)
def test_the_warning_needs_both_a_misfit_and_gaps_that_depend_on_the_response(family):
    def warns(curve, on_response):
        table = misfit.simulate(np.random.default_rng(0), family, curve, on_response, 1500)
        return misfit.warns(table, family)

    assert warns(0.5, True) and not warns(0.5, False) and not warns(0, True)


@pytest.mark.slow
def test_the_warning_is_rare_on_well_specified_tables():
    rng = np.random.default_rng(0)
    families = misfit.FAMILIES * 15
    assert (
        sum(misfit.warns(misfit.simulate(rng, f, 0, True), f) for f in families)
        <= len(families) / 20
    )
