"""Saving and loading, as a user meets them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from saved.write import KINDS, SHORT, fit, rewrite, saved_values, table, tables

import missbma as mb
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.storage import formats, netcdf

SAVED = Path(__file__).parents[2] / "saved" / f"format-{formats.FORMAT}"


def blocks(formula, family, **options):
    def make(data):
        data = data.assign(high=data["c"] > 0, rank=pd.qcut(data["c"], 3))
        data = data.assign(trip=data.index // 2, chosen=data.index % 2 == (data.index // 6) % 2)
        filled = data.fillna({"b": 0.0})
        return fit(mb.BlockBAML(formula, data, filled, family=family, **options), **SHORT)

    return make


MORE = {
    "plain": lambda d: fit(mb.LinearBMA("y ~ a + b", d), sampler="plain", **SHORT),
    "search": lambda d: fit(mb.LinearBMA("y ~ a + c", d, always=["c"]), search="mcmc", **SHORT),
    "errors": lambda d: fit(
        mb.ErrorComparison("y ~ a", d, {"n": mb.NormalNoise(), "t": mb.StudentNoise(4)}), draws=50
    ),
    "t test": lambda d: fit(mb.TTest("b ~ 1", d, auxiliary=["a"]), m=20),
    "anova": lambda d: fit(mb.Anova("y ~ group", d)),
    "chained": lambda d: mb.impute(d[["y", "region"]], 2, random_seed=1),
    "gaussian": blocks("y ~ a + b", "gaussian"),
    "two responses": blocks("y + c ~ a + b", "gaussian"),
    "logit": blocks("high ~ a + b", "logit"),
    "conjugate": blocks("high ~ b", "logit", prior=mb.Conjugate(0.1)),
    "probit": blocks("high ~ a + b", "probit"),
    "ordered-logit": blocks("rank ~ a + b", "ordered-logit"),
    "ordered-probit": blocks("rank ~ a + b", "ordered-probit"),
    "multinomial": blocks("group ~ a + b", "multinomial"),
    "conditional-logit": blocks("chosen ~ a + b", "conditional-logit", case="trip"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def assert_same(loaded, original):
    assert type(loaded) is type(original)
    assert (repr(loaded), loaded._repr_html_()) == (repr(original), original._repr_html_())
    for one, other in zip(tables(loaded).values(), tables(original).values(), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def check_round_trip(original, path):
    original.save(path)
    loaded, opened = mb.load(path), az.from_netcdf(path)
    assert_same(loaded, original)
    for group in original._groups():
        assert loaded.idata[group].identical(original.idata[group])
        assert opened[group].equals(original.idata[group])


@pytest.mark.parametrize("kind", [*KINDS, *(pytest.param(k, marks=pytest.mark.slow) for k in MORE)])
def test_a_loaded_fit_is_the_saved_one_and_arviz_opens_its_file(kind, path):
    check_round_trip((KINDS | MORE)[kind](table()), path)


@pytest.mark.pymc
def test_a_fit_that_pymc_sampled_survives(path):
    model = mb.LinearBMA("y ~ a + c", table())
    check_round_trip(fit(model, sampler="pymc", draws=10, tune=10, chains=1), path)


def test_odd_names_and_rows_survive(path):
    data = table().rename(columns={"a": "km/h", "b": "größe/2", "count": 7})
    data.index = pd.MultiIndex.from_product([["x", "x"], pd.date_range("2024", periods=20)])
    original = fit(mb.LinearBMA("y ~ `km/h` + `größe/2`", data), **SHORT)
    original.save(path)
    assert_same(mb.load(path), original)
    assert az.from_netcdf(path).posterior["beta"].shape == (2, 20, 2)


def test_arviz_gets_a_legal_name_for_each_variable(path):
    group = Group.of_draws({"a/b": np.ones((1, 2)), "a_b": np.zeros((1, 2))})
    netcdf.write(path, netcdf.read(SAVED / "linear.nc"), {"posterior": group})
    assert set(az.from_netcdf(path).posterior.data_vars) == {"a_b", "a_b_"}


@pytest.mark.parametrize("kind", KINDS)
def test_arviz_opens_the_kept_files_whichever_version_wrote_them(kind):
    loaded, opened = mb.load(SAVED / f"{kind}.nc"), az.from_netcdf(SAVED / f"{kind}.nc")
    # A fit of blocks makes its draws on demand, so their last digits depend on the machine.
    for name, draws in opened["posterior"].data_vars.items():
        xr.testing.assert_allclose(draws, loaded.idata["posterior"][name], rtol=1e-9)


def test_draws_are_stored_once(path):
    original = fit(mb.LinearBMA("y ~ a + c", table()), draws=5000)
    original.save(path)
    assert path.stat().st_size < 1.2 * sum(x.nbytes for x in original.selection.draws.values())


class Counts(mb.Family):
    def mean(self, theta, x, offset=0.0):
        return np.exp(theta @ x.T + offset)

    def log_likelihood(self, theta, sample):
        mean = self.mean(theta, sample.x, sample.offset)
        return (sample.y * np.log(mean) - mean).sum(axis=-1)

    def derivatives(self, theta, sample):
        mean = self.mean(theta, sample.x, sample.offset)
        return (sample.y - mean) @ sample.x, (sample.x.T * mean) @ sample.x


def test_a_users_family_is_supplied_again(path):
    original = blocks("count ~ a + b", Counts())(table())
    original.save(path)
    bare = mb.load(path)
    assert repr(bare) == repr(original)
    assert bare.coefficients().equals(original.coefficients())
    for method in (bare.predict, bare.marginal_effects):
        with pytest.raises(mb.DataError, match=r"load\(path, family=Counts"):
            method()
    bare.save(path)
    assert_same(mb.load(path, family=Counts()), original)
    with pytest.raises(mb.DataError, match="family Counts, not this Poisson"):
        mb.load(path, family="poisson")
    for kind in ("blocks", "linear"):
        with pytest.raises(mb.DataError, match="Leave `family` out"):
            mb.load(SAVED / f"{kind}.nc", family=Counts())


def test_files_that_are_no_fit_are_refused(path):
    whole = (SAVED / "linear.nc").read_bytes()
    with pytest.raises(mb.DataError, match="there is no file"):
        mb.load(path)
    cut = [(whole[:size], "damaged or incomplete") for size in (20, 5000, len(whole) - 1)]
    for content, cause in [(b"", "is empty"), (b"y,x\n1,2\n", "read_table"), *cut]:
        path.write_bytes(content)
        with pytest.raises(mb.DataError, match=cause):
            mb.load(path)
    mb.load(SAVED / "linear.nc").idata.to_netcdf(str(path), engine="h5netcdf")
    with pytest.raises(mb.DataError, match="from_netcdf"):
        mb.load(path)


@pytest.mark.parametrize("variable", ["missbma/arrays", "missbma/header", "posterior/beta"])
def test_a_changed_number_is_noticed(variable, path):
    shutil.copy(SAVED / "linear.nc", path)
    with h5py.File(path, "r+") as file:
        file[variable][0] += 1
    with pytest.raises(mb.DataError, match="damaged"):
        mb.load(path)


@pytest.mark.parametrize("step", ["xarray.Dataset.dump_to_store", "os.fsync", "os.replace"])
def test_an_interrupted_save_leaves_the_old_file_and_no_other(step, path, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    shutil.copy(SAVED / "robust.nc", path)
    other = mb.load(SAVED / "linear.nc")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(step, interrupt)
        other.save(path)
    assert path.read_bytes() == (SAVED / "robust.nc").read_bytes()
    assert list(path.parent.iterdir()) == [path]


FULL_DISK = """
import errno, resource, sys, missbma as mb
fit = mb.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
try:
    fit.save(sys.argv[2])
except OSError as error:
    print(errno.errorcode[error.errno])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_raises_and_leaves_the_old_file_and_no_other(path):
    shutil.copy(SAVED / "robust.nc", path)
    command = [sys.executable, "-c", FULL_DISK, SAVED / "linear.nc", path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stdout) == (0, "EFBIG\n")
    assert path.read_bytes() == (SAVED / "robust.nc").read_bytes()
    assert list(path.parent.iterdir()) == [path]


def test_a_subclass_of_a_fit_is_refused(path):
    loaded = mb.load(SAVED / "comparison.nc")

    class Mine(type(loaded)):
        pass

    with pytest.raises(mb.DataError, match="a Mine cannot be saved"):
        Mine(**vars(loaded)).save(path)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_over_a_file_keeps_its_mode_and_links(path):
    path.touch(0o600)
    (link := path.with_name("latest.nc")).symlink_to(path)
    mb.load(SAVED / "linear.nc").save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert mb.load(path).seed == 1


def test_a_bad_destination_is_refused(tmp_path):
    loaded = mb.load(SAVED / "linear.nc")
    for where, cause in [
        (tmp_path, "not a file"),
        (tmp_path / "a/b", "no folder"),
        (3, "type int"),
    ]:
        with pytest.raises(mb.DataError, match=cause):
            loaded.save(where)


def test_a_column_saved_as_text_is_announced_both_times(path):
    original = fit(mb.LinearBMA("y ~ a", table().assign(tags=[{1}] * 40)), **SHORT)
    for step in (original.save, mb.load):
        with pytest.warns(UserWarning, match="'tags'.*only as text"):
            step(path)


@pytest.mark.parametrize("code", ["open('ran', 'w')", "I(a + __import__('os').mkdir('ran'))"])
@pytest.mark.parametrize("kind", ["linear", "blocks"])
def test_an_edited_expression_cannot_run_code(kind, code, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    values = saved_values(SAVED / f"{kind}.nc")
    specification = values["design"]["specification"]
    if kind == "blocks":
        values["offset"] = code
    else:
        for variable in specification["variables"] + specification["outcomes"]:
            variable["expression"] = code
    specification["formula"] = f"y ~ {code}"
    rewrite(path, values)
    loaded = mb.load(path)
    assert "ran" in repr(loaded)
    with pytest.raises(mb.DataError):
        loaded.predict(table().dropna())
    assert os.listdir() == [path.name]


@pytest.mark.parametrize(
    "node",
    [
        {"record": "os.mkdir", "fields": {"path": "ran"}},
        {"kind": "os.mkdir", "parts": ["ran"]},
        {"family": "os.mkdir", "built-in": True},
        {"array": "key", "dtype": "O", "shape": [1], "order": "C", "writeable": True},
    ],
)
def test_a_file_can_name_only_what_is_listed(node, path):
    contents = netcdf.read(SAVED / "linear.nc")
    names, values = contents.tree["parts"]
    values[names.index("title")] = node
    netcdf.write(path, contents._replace(arrays={**contents.arrays, "key": bytes(8)}), {})
    with pytest.raises(mb.DataError):
        mb.load(path)


def test_a_file_can_name_only_a_built_in_family(path):
    rewrite(
        path, saved_values(SAVED / "blocks.nc") | {"family": {"name": "os.mkdir", "built_in": True}}
    )
    with pytest.raises(mb.DataError):
        mb.load(path)


def test_a_file_holds_no_path(path):
    table().to_csv(source := path.with_name("table.csv"), index=False)
    fit(mb.LinearBMA("y ~ a", mb.read_table(source)), **SHORT).save(path)
    folders = (path.parent, Path(mb.__file__).parents[1], Path(np.__file__).parent)
    for saved in (path, *SAVED.glob("*.nc")):
        contents = netcdf.read(saved)
        everything = b"".join([saved.read_bytes(), ascii(contents.tree).encode()])
        assert not any(os.fsencode(folder) in everything for folder in folders)
