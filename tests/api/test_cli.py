import json
import subprocess
import sys
import warnings

import pytest

import missbma as mb
from missbma.cli import main

FORMULA = "y ~ Ed + Po1 + Ineq + So"


def run(capsys, *args):
    try:
        status = main(["select", *map(str, args)])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def test_json_from_a_file_equals_the_library(capsys, tmp_path):
    data, source, plot = mb.load_dataset("uscrime"), tmp_path / "a.csv", tmp_path / "a.png"
    data.to_csv(source, index=False)
    options = ["--always", "Ed", "--categorical", "So", "--model-prior", "uniform", "--seed", 1]
    status, out, _ = run(capsys, source, "--formula", FORMULA, *options, "--json", "--plot", plot)
    model = mb.LinearBMA(FORMULA, data, always=["Ed"], categorical=["So"], model_prior="uniform")
    expected = model.fit(random_seed=1).inclusion()["prob"].to_dict()
    assert status == 0
    assert json.loads(out)["inclusion"] == pytest.approx(expected)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_family_is_chosen_by_its_flag_which_the_refusal_names(capsys):
    status, _, error = run(capsys, "pima", "--formula", "type ~ .")
    assert status == 2 and "--family logit" in error
    options = "--family", "logit", "--weights", "age", "--offset", "ped", "--seed", 1, "--json"
    result = json.loads(run(capsys, "pima", "--formula", "type ~ .", *options)[1])
    model = mb.BMA("type ~ .", mb.load_dataset("pima"), family="logit", weights="age", offset="ped")
    assert result["inclusion"] == pytest.approx(
        model.fit(random_seed=1).inclusion()["prob"].to_dict()
    )
    assert "'Yes'" in result["family"]


def test_prints_the_summary_of_a_bundled_table(capsys):
    status, out, _ = run(capsys, "uscrime", "--formula", FORMULA, "--seed", 1)
    fit = mb.LinearBMA(FORMULA, mb.load_dataset("uscrime")).fit(random_seed=1)
    assert (status, out) == (0, f"{fit}\n")


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["uscrime"], "--formula"),
        (["ozon", "--formula", "y ~ ."], "'ozone'"),
        (["uscrime", "--formula", "y ~ Edd"], "'Edd'"),
        (["uscrime", "--formula", FORMULA, "--prior", "flat"], "'flat'"),
        (["uscrime", "--formula", FORMULA, "--seed", "-1"], "whole number"),
        (["uscrime", "--formula", FORMULA, "--plot", "a.txt"], ".png"),
        (["uscrime", "--formula", FORMULA, "--plot", "absent/a.png"], "folder"),
    ],
)
def test_mistakes(capsys, args, cause):
    status, out, err = run(capsys, *args)
    assert (status, out, err.count("missbma: error:")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("content", [b"", b"y,x\n1,\0\xe9\n", b"y,x\n1,2,3\n4,5,6\n"])
def test_unreadable_files(capsys, tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    status, _, err = run(capsys, tmp_path / "a.csv", "--formula", "y ~ x")
    assert status == 2
    assert "cannot read" in err


@pytest.mark.filterwarnings("default")
def test_a_warning_and_an_interrupt_take_one_line_each(capsys, monkeypatch):
    def interrupted(name):
        warnings.warn("too\nshort", mb.ConvergenceWarning, stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr("missbma.cli._select", interrupted)
    expected = 130, "", "missbma: warning: too short\nmissbma: interrupted\n"
    assert run(capsys, "ozone", "--formula", "ozone ~ .") == expected


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "missbma", "select", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--formula" in done.stdout
    assert "numpy" not in done.stderr


def test_reading_options_notes_and_saving(capsys, tmp_path):
    data, source = mb.load_dataset("uscrime").assign(town="é"), tmp_path / "a.csv"
    data.to_csv(source, sep=";", decimal=",", encoding="cp1252")
    assert "taken to be cp1252" in run(capsys, source, "--formula", FORMULA)[1]
    status, _, err = run(capsys, source, "--formula", FORMULA, "--encoding", "ascii")
    assert status == 2 and "another --encoding" in err
    options = ["--encoding", "cp1252", "--missing", "-99", "--json", "--save", tmp_path / "a.nc"]
    result = json.loads(run(capsys, source, "--formula", FORMULA, *options)[1])
    expected = mb.LinearBMA(FORMULA, data).fit().inclusion()["prob"].to_dict()
    assert result["inclusion"] == pytest.approx(expected)
    assert "decimal mark is a comma" in " ".join(result["notes"])
    assert mb.load(tmp_path / "a.nc").inclusion()["prob"].to_dict() == result["inclusion"]
    assert "overwrite" in run(capsys, source, "--formula", FORMULA, "--save", source)[2]
