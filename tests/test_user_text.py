"""Names that look like HTML, mathtext or a hidden legend entry are shown as they were typed."""

import inspect
import io
from html import escape
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import missbma as mb
from missbma.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")

NAMES = TAG, COST, HIDDEN, BROKEN = "<b>x</b>", "cost $ per $", "_own", "$_$"
LEVELS = FIRST, *OTHERS = "$a$", "<b>l</b>", "_$ l $"
ROW = "<b>$ row $"
FORMULA = f"`{BROKEN}` ~ `{TAG}` + `{COST}` + {HIDDEN}"
RUN = {"random_seed": 1, "progressbar": False, "cores": 1}


def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(45, 4)), [f"{ROW}{i}" for i in range(45)], list(NAMES))
    return data.assign(g=LEVELS * 15)


FULL = table()
GAPPY = mb.ampute(FULL, 0.15, columns=[TAG, COST, HIDDEN], random_seed=1)
TERMS = [TAG, COST, HIDDEN, *OTHERS]

# Each scheme's fit, the names in its summary, and the names in each of its plots.
SELECTION = {
    "inclusion": TERMS[:3],
    "models": TERMS[:3],
    "coefficients": TERMS,
    "size": [],
    "joint_inclusion": TERMS[:3],
    "posterior": [COST],
    "predictions": [BROKEN],
    "imputations": [COST],
}
SCHEMES = {
    "linear": (
        lambda: mb.LinearBMA(f"{FORMULA} + g", GAPPY).fit(draws=50, **RUN),
        TERMS,
        SELECTION,
    ),
    "robust": (
        lambda: mb.RobustBMA(f"{FORMULA} + g", GAPPY).fit(**RUN),
        TERMS,
        SELECTION | {"influence": [ROW]},
    ),
    "blocks": (
        lambda: mb.BlockBAML(f"{FORMULA} + g", GAPPY, FULL).fit(**RUN),
        TERMS,
        {"coefficients": TERMS, "blocks": TERMS[:3]},
    ),
    "models": (
        lambda: mb.ModelComparison(
            {COST: FORMULA, TAG: f"`{BROKEN}` ~ 1", HIDDEN: f"`{BROKEN}` ~ g"}, FULL
        ).fit(**RUN),
        NAMES,
        {"bayes_factors": TERMS[:3]},
    ),
    "errors": (
        lambda: mb.ErrorComparison(
            FORMULA, FULL, {COST: mb.NormalNoise(), TAG: mb.NormalNoise(np.arange(1.0, 46))}
        ).fit(**RUN),
        NAMES,
        {"bayes_factors": TERMS[:2]},
    ),
    "hypotheses": (
        lambda: mb.InformativeHypotheses(FORMULA, GAPPY, f"`{COST}` > `{TAG}`; {HIDDEN} > 0").fit(
            m=20, **RUN
        ),
        NAMES,
        {"hypotheses": TERMS[:3], "bayes_factors": TERMS[:2]},
    ),
    "t": (
        lambda: mb.TTest(f"`{COST}` ~ g", GAPPY[GAPPY.g != FIRST], auxiliary=BROKEN).fit(
            m=20, **RUN
        ),
        [COST, *OTHERS],
        {"hypotheses": OTHERS, "bayes_factors": OTHERS},
    ),
    "anova": (
        lambda: mb.Anova(f"`{COST}` ~ g", GAPPY, auxiliary=BROKEN).fit(m=20, **RUN),
        [COST, *LEVELS],
        {"hypotheses": [], "bayes_factors": []},
    ),
    "impute": (lambda: mb.impute(GAPPY, 4, **RUN), TERMS[:3], {"imputations": [COST]}),
}


def assert_written(svg, names):
    """Mathtext would come out glyph by glyph, and without its dollar signs."""
    root = ElementTree.fromstring(svg)
    assert not root.findall(".//{*}tspan")
    written = " ".join(node.text or "" for node in root.findall(".//{*}text"))
    assert written
    assert [name for name in names if name not in written] == []


def assert_drawn(ax, names):
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    plt.close(ax.figure)
    assert_written(svg.getvalue(), names)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_summary_and_every_plot(scheme):
    make, names, plots = SCHEMES[scheme]
    fit = make()
    html = fit._repr_html_()
    assert "<b>" not in html
    assert "mathjax_ignore" in html
    assert [name for name in names if escape(name) not in html] == []
    assert max(map(len, repr(fit).splitlines())) <= 88
    assert {name[5:] for name in dir(fit) if name.startswith("plot_")} == set(plots)
    for name, shown in plots.items():
        plot = getattr(fit, f"plot_{name}")
        assert_drawn(
            plot(COST) if "column" in inspect.signature(plot).parameters else plot(), shown
        )


def test_a_sensitivity_report():
    report = mb.LinearBMA(FORMULA, GAPPY).sensitivity([], {COST: 1}, draws=50, **RUN)
    html = report._repr_html_()
    assert "<b>" not in html and escape(TAG) in html
    assert_drawn(report.plot_inclusion(), [*TERMS[:3], f"{COST} +1 sd"])


def test_the_map_of_gaps_and_imputed_levels():
    assert_drawn(mb.plot_missing(GAPPY), NAMES)
    data = mb.ampute({COST: FULL.g, "z": FULL[TAG]}, 0.2, columns=COST, random_seed=1)
    assert_drawn(mb.impute(data, 4, **RUN).plot_imputations(COST), [COST, *LEVELS])


def test_the_command_line(tmp_path, capsys):
    source, plot, styled = tmp_path / "a.csv", tmp_path / "a.svg", "[/bold]"
    FULL.assign(**{styled: np.arange(45.0)}).to_csv(source, index=False)
    command = ["select", str(source), "--formula"]
    with plt.rc_context({"svg.fonttype": "none"}):
        assert main([*command, f"`{BROKEN}` ~ .", "--plot", str(plot)]) == 0
    printed = capsys.readouterr().out
    assert [name for name in (*NAMES, *OTHERS, styled) if name not in printed] == []
    assert_written(plot.read_bytes(), [TAG, COST, HIDDEN, styled])
    assert main([*command, "typo ~ ."]) == 2
    printed = capsys.readouterr().err
    assert [name for name in (*NAMES, styled) if name not in printed] == []
