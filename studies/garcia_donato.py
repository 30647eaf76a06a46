"""García-Donato et al.: experiment 1 (Table 1), the ozone data, and the errors' distribution."""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

import missbma as mb
from studies._common import Settings, Table, main, mean_with_error, with_error

COLUMNS = [f"x{j}" for j in range(1, 11)]
SLOPES = pd.Series({"x1": 1.0, "x2": 2.0, "x6": 1.0, "x7": 2.0})

# The mechanism, the share of incomplete rows, and the share of gaps in a column that has any.
GAPS = [("MCAR", 0.40, 0.05), ("MCAR", 0.65, 0.10), ("MAR", 0.40, 0.20), ("MAR", 0.65, 0.40)]

# Table 1's x1, x6 and signal-to-noise ratio, for the imputed Bayes factor and then for deletion.
PAPER = {
    (0.1, "MCAR", 0.40): [(1.0, 1.0, 3.5), (1.0, 1.0, 3.3)],
    (0.1, "MCAR", 0.65): [(1.0, 1.0, 3.4), (0.98, 0.95, 2.6)],
    (0.1, "MAR", 0.40): [(1.0, 1.0, 3.5), (1.0, 1.0, 3.0)],
    (0.1, "MAR", 0.65): [(0.99, 0.93, 3.2), (0.97, 0.97, 2.6)],
    (0.5, "MCAR", 0.40): [(1.0, 1.0, 4.2), (0.99, 0.99, 3.7)],
    (0.5, "MCAR", 0.65): [(1.0, 1.0, 3.9), (0.86, 0.88, 2.6)],
    (0.5, "MAR", 0.40): [(1.0, 1.0, 3.9), (0.99, 0.99, 3.7)],
    (0.5, "MAR", 0.65): [(0.99, 0.92, 3.1), (0.87, 0.88, 2.5)],
}
PAPER_ORACLE = {0.1: (1.0, 1.0, 3.8), 0.5: (1.0, 1.0, 4.8)}

OZONE_COMPLETE = ["pressure_height", "wind"]
OZONE_GAPS = ["humidity", "temp_sandburg", "inversion_height", "pressure_gradient", "visibility"]
PAPER_OZONE_ROWS = {0.1: 0.37, 0.2: 0.60, 0.3: 0.74}


def summarise(
    model: mb.LinearBMA | mb.ErrorComparison, rng: np.random.Generator, **options: str
) -> pd.DataFrame:
    """Fit with short chains, since data sets differ by far more than the Monte Carlo error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        fit = model.fit(
            draws=250, tune=50, chains=2, cores=1, progressbar=False, random_seed=rng, **options
        )
    return fit.summary()


def inclusion(data: pd.DataFrame, rng: np.random.Generator, sampler: str = "auto") -> pd.Series:
    """Return the inclusion probabilities under the paper's priors, which are the defaults."""
    return summarise(mb.LinearBMA("y ~ .", data), rng, sampler=sampler)["prob"]


def simulate(rho: float, variance: float, rng: np.random.Generator, n: int = 100) -> pd.DataFrame:
    """Draw experiment 1's data: ten equally correlated covariates, of which four matter."""
    x = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, 10))
    data = pd.DataFrame(x, columns=COLUMNS)
    return data.assign(y=data[SLOPES.index] @ SLOPES + rng.normal(0, np.sqrt(variance), n))


def make_gaps(
    data: pd.DataFrame, mechanism: str, rows: float, cells: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Delete cells so that about `rows` of the rows and `cells` of each column are affected."""
    if mechanism == "MCAR":
        return mb.ampute(data, cells, columns=COLUMNS, random_seed=rng)
    # Cells deleted independently would touch too many rows, so the rows are chosen first.
    marked = mb.ampute(
        data, rows, mechanism="mar", columns=["y"], given=COLUMNS[:5], random_seed=rng
    )
    gaps = pd.DataFrame(False, index=data.index, columns=data.columns)
    patterns = rng.random((len(data), 5)) < cells / rows
    while (empty := ~patterns.any(axis=1)).any():
        patterns[empty] = rng.random((empty.sum(), 5)) < cells / rows
    gaps[COLUMNS[5:]] = patterns & marked[["y"]].isna().to_numpy()
    return data.mask(gaps)


def means(replicates: list[pd.Series]) -> list[str]:
    """Return the mean probabilities of x1 and x6, and the mean signal-to-noise ratio."""
    prob = pd.DataFrame(replicates)
    ratio = prob[SLOPES.index].min(axis=1) / prob.drop(columns=SLOPES.index).max(axis=1)
    return [mean_with_error(prob["x1"]), mean_with_error(prob["x6"]), mean_with_error(ratio, 1)]


def experiment(
    rho: float, variance: float, count: int, rng: np.random.Generator
) -> dict[tuple[str, str], list[pd.Series]]:
    """Return the probabilities by gaps and method. All gaps are made in the same data sets."""
    full = [simulate(rho, variance, rng) for _ in range(count)]
    found = {("None", "Oracle"): [inclusion(data, rng) for data in full]}
    for mechanism, share, cells in GAPS:
        gaps = f"{share:.0%} {mechanism}"
        tables = [make_gaps(data, mechanism, share, cells, rng) for data in full]
        found[gaps, "missbma"] = [inclusion(data, rng) for data in tables]
        found[gaps, "Plain"] = [inclusion(data, rng, "plain") for data in tables]
        found[gaps, "Deletion"] = [inclusion(data.dropna(), rng) for data in tables]
    return found


def selection(rho: float, count: int, variances: list[float], rng: np.random.Generator) -> Table:
    """Rerun half of Table 1 at each error variance."""
    found = [experiment(rho, variance, count, rng) for variance in variances]
    papers = [PAPER_ORACLE[rho]]
    for mechanism, share, _ in GAPS:
        imputed, deleted = PAPER[rho, mechanism, share]
        papers += [imputed, imputed, deleted]
    strong = min(
        pd.DataFrame(each)[["x2", "x7"]].mean().min() for f in found for each in f.values()
    )
    return Table(
        f"Correlation {rho}, {count} data sets: x1 / x6 / SNR. "
        f"No mean of x2 or x7 is below {np.floor(100 * strong) / 100:.2f}.",
        ["Gaps", "Method", *(f"Error variance {variance:g}" for variance in variances), "Paper"],
        [
            [*key, *(" / ".join(means(f[key])) for f in found), f"{x1:.2f} / {x6:.2f} / {ratio}"]
            for key, (x1, x6, ratio) in zip(found[0], papers, strict=True)
        ],
    )


def ozone(count: int, rng: np.random.Generator) -> Table:
    """Make gaps in the ozone data's complete rows, and see how far the probabilities move."""
    terms = [*OZONE_COMPLETE, *OZONE_GAPS]
    full = mb.load_dataset("ozone").dropna().rename(columns={"ozone": "y"})[["y", *terms]]
    oracle = inclusion(full, rng)
    rows: list[list[object]] = [["None", "Oracle", "0%", *oracle[terms], "0"]]
    for share, paper in PAPER_OZONE_ROWS.items():
        tables = [
            mb.ampute(
                full,
                share,
                mechanism="mar",
                columns=OZONE_GAPS,
                given=OZONE_COMPLETE,
                random_seed=rng,
            )
            for _ in range(count)
        ]
        incomplete = np.mean([data.isna().any(axis=1).mean() for data in tables])
        for method, used in [("missbma", tables), ("Deletion", [t.dropna() for t in tables])]:
            prob = pd.DataFrame([inclusion(data, rng) for data in used])
            spread = [f"{prob[term].mean():.2f} ± {prob[term].std():.2f}" for term in terms]
            distance = mean_with_error((prob - oracle).abs().mean(axis=1), 3)
            rows.append(
                [f"{share:.0%}", method, f"{incomplete:.0%} [{paper:.0%}]", *spread, distance]
            )
    return Table(
        f"Ozone, {len(full)} rows: mean ± standard deviation over {count:,} sets of gaps.",
        ["Gaps", "Method", "Incomplete rows [paper]", *terms, "Distance from oracle"],
        rows,
    )


def advertising(rng: np.random.Generator, n: int = 100) -> pd.DataFrame:
    """Draw standardised budgets, and sales whose error variance is proportional to |tv|.

    The paper states no parameters. Those of the sales are from its authors' script, at
    github.com/scabras/muqmissing, and the budgets' correlations are near to theirs.
    """
    tv, newspaper = rng.uniform(-np.sqrt(3), np.sqrt(3), n), rng.normal(size=n)
    radio = 0.5 * tv + 0.5 * newspaper + rng.normal(0, np.sqrt(0.5), n)
    variance = np.abs(tv)
    sales = rng.normal(3 + 2 * tv + 1.5 * radio, 3 * np.sqrt(variance))
    return pd.DataFrame(
        {"sales": sales, "tv": tv, "radio": radio, "newspaper": newspaper, "variance": variance}
    )


def log_bf(data: pd.DataFrame, rng: np.random.Generator) -> float:
    """Return the log Bayes factor of the true, unequal variances against equal ones."""
    noises = {"equal": mb.NormalNoise(), "unequal": mb.NormalNoise("variance")}
    model = mb.ErrorComparison("sales ~ tv + radio", data, noises, auxiliary=["newspaper"])
    return float(summarise(model, rng).loc["unequal", "log_bf"])


def errors(shares: list[float], count: int, rng: np.random.Generator) -> Table:
    """Rerun experiment S3, on new data in each replication."""
    full = [advertising(rng) for _ in range(count)]
    oracle = np.array([log_bf(data, rng) for data in full])
    results: dict[tuple[str, str], list[float]] = defaultdict(list)
    for share in shares:
        for data in full:
            gappy = mb.ampute(
                data, share, mechanism="mar", columns=["radio"], given="newspaper", random_seed=rng
            )
            results[f"{share:.0%}", "missbma"].append(log_bf(gappy, rng))
            results[f"{share:.0%}", "Deletion"].append(log_bf(gappy.dropna(), rng))
    rows = [["None", "Oracle", mean_with_error(oracle), with_error(0, 0), with_error(0, 0)]]
    for labels, values in results.items():
        change = np.array(values) - oracle
        rows.append([*labels, *map(mean_with_error, (values, change, np.abs(change)))])
    return Table(
        f"Unequal against equal error variances: {count} data sets.",
        ["Gaps in radio", "Method", "log BF", "Change from oracle", "Distance from oracle"],
        rows,
    )


def run(settings: Settings) -> Iterator[Table]:
    """Yield the tables. A figure in round brackets is a standard error over the replications."""
    low, high, second, third = np.random.default_rng(settings.seed).spawn(4)
    count = settings.count(full=100, quick=2)
    # The paper states a variance of 2.5, but its figures are those of a variance of 1.
    if not settings.quick:
        yield selection(0.1, count, [2.5, 1], low)
    yield selection(0.5, count, [2.5] if settings.quick else [2.5, 1], high)
    yield ozone(settings.count(full=1000, quick=4), second)
    shares = [0.6] if settings.quick else [0.3, 0.4, 0.6, 0.7]
    yield errors(shares, count, third)


if __name__ == "__main__":
    main(run, __doc__)
