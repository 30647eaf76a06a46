"""Write a small fit of each kind in the current format, with its tables and the format's keys.

    python tests/saved/write.py [--replace]

Files that a release could have written are evidence: replace them only before that release.
"""

import json
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import missbma as mb
from missbma.diagnostics.storage import codec, formats, netcdf

TABLES = (
    *("summary", "inclusion", "top_models", "coefficients", "influence"),
    *("compare", "blocks", "marginal_effects"),
)
SHORT = {"draws": 20, "tune": 20, "chains": 2}


def table(n=40):
    rng = np.random.default_rng(1)
    a, b, c = rng.normal(size=(3, n))
    data = pd.DataFrame({"y": a + rng.normal(size=n), "a": a, "b": b, "c": c}).round(2)
    data["count"] = rng.poisson(np.exp(a / 2))
    data["group"] = rng.choice(["north", "south", "west"], n)
    data["region"] = data["group"].mask(np.arange(n) % 13 == 2)
    data.loc[1::9, "b"] = np.nan
    return data


def scarce(data):
    return data.assign(y=data.y.drop(5), region=data.region.head(18))


def counted(data):
    return data.assign(times=1 + np.arange(len(data)) % 2)


def fit(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        return model.fit(random_seed=1, progressbar=False, cores=1, **options)


class Bounded(mb.GPrior):
    def log_density(self, g, n, k):
        return np.where((g > k + 1) & (g < k + 101), -np.log(100), -np.inf)


def summarised(data):
    """Takes its draws from a compiled fit, so that nothing needs PyTensor's compiler."""
    import pymc as pm

    draws = fit(mb.LinearBMA("y ~ a + b", data), **SHORT).idata.posterior
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        mb.Selection("x", "a + b", data)
        names = ["gamma", "beta", "x_missing", "x_mean", "x_cov"]
        return mb.summarize(xr.Dataset({f"x::{name}": draws[name] for name in names}), model)


KINDS = {
    "linear": lambda d: fit(mb.LinearBMA("y ~ scale(a) + group", d), **SHORT),
    "linear-gaps": lambda d: fit(mb.LinearBMA("y ~ b", d, prior="hyper-g"), **SHORT),
    "linear-mixed": lambda d: fit(mb.LinearBMA("y ~ a * b + region", d), **SHORT),
    "linear-auxiliary": lambda d: fit(
        mb.LinearBMA("y ~ b + region", scarce(d), auxiliary=["c"]), **SHORT
    ),
    "linear-own-prior": lambda d: fit(mb.LinearBMA("y ~ a", d, prior=Bounded()), **SHORT),
    "family-ordered": lambda d: fit(
        mb.BMA(
            "minimum(count, 2) ~ b + offset(c)",
            counted(d),
            family="ordered-logit",
            frequency="times",
        ),
        **SHORT,
    ),
    "family-survival": lambda d: fit(
        mb.BMA("Surv(count, a > 0) ~ b + region", counted(d), weights="times", auxiliary=["c"]),
        **SHORT,
    ),
    "graph": summarised,
    "robust": lambda d: fit(mb.RobustBMA("y ~ a + c", d), **SHORT),
    "comparison": lambda d: fit(
        mb.ModelComparison({"a": "y ~ a", "c": "y ~ c"}, d), draws=50, chains=2
    ),
    "hypotheses": lambda d: fit(mb.InformativeHypotheses("y ~ a + b", d, "a > b; b = 0"), m=20),
    "blocks": lambda d: fit(mb.BlockBAML("count ~ b", d, family="poisson", offset="c"), m=2),
    "imputations": lambda d: mb.impute(d[["y", "b", "group"]], 3, random_seed=1),
}


def tables(fit):
    """Everything tabular that a fit offers, by name."""
    offered = {name: getattr(fit, name)() for name in TABLES if hasattr(fit, name)}
    if hasattr(fit, "predict") and not hasattr(fit, "has_intercept"):
        new = fit.design.frame.head(4) if "inclusion" in offered else None
        offered["predict"] = fit.predict(new)
    if hasattr(fit, "imputations"):
        offered["completed"] = fit.imputations(1)[0]
    if hasattr(fit, "completions"):
        offered["completed"] = fit[-1]
    return offered


def plain_tables(fit):
    """The first rows of `tables` as JSON values, which owe nothing to the saved format."""
    offered = tables(fit)
    if "inclusion" in offered and not np.isnan(fit.design.x).any():
        # This needs the saved prior. Its bounds come from new draws, which a release may change.
        offered["best model's mean"] = fit.predict(fit.design.frame.head(4), "map")[["mean"]]
    return {
        name: json.loads(frame.head(6).to_json(orient="split", double_precision=15))
        for name, frame in offered.items()
    }


def saved_values(path):
    """What a file of the current format holds."""
    contents = netcdf.read(path)
    return codec.decode(contents.tree, contents.arrays)


def rewrite(path, values, version=formats.FORMAT):
    """Undo `saved_values`."""
    encoder = codec.Encoder()
    netcdf.write(path, netcdf.Contents(encoder.encode(values), encoder.arrays, [], version), {})


def keys(value, place=""):
    """The paths of all keys, but for those of the facts, which are only displayed."""
    if isinstance(value, tuple | list):
        return {path for item in value for path in keys(item, place)}
    if not isinstance(value, dict) or place == "/facts":
        return set()
    return {
        path for key, x in value.items() for path in (f"{place}/{key}", *keys(x, f"{place}/{key}"))
    }


def main():
    folder = Path(__file__).with_name(f"format-{formats.FORMAT}")
    if folder.exists() and "--replace" not in sys.argv:
        sys.exit(f"{folder.name} exists. If no release has this format yet, pass --replace.")
    fits = {name: make(table()) for name, make in KINDS.items()}
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, made in fits.items():
        made.save(folder / f"{name}.nc")
        write_json(folder / f"{name}.json", plain_tables(made))
    pinned = {name: sorted(keys(saved_values(folder / f"{name}.nc"))) for name in fits}
    write_json(folder / "keys.json", pinned)


def write_json(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
