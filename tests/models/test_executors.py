"""Every scheme gives the serial result, bit for bit, wherever its tasks run."""

import dataclasses
import multiprocessing
import os
import threading
import time
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info
from twins.families import draw_table, left_side

import missbma as mb
from missbma.inference.running.runner import TASKS_PER_WORKER, Runner

pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")

CRIME, OZONE = mb.load_dataset("uscrime"), mb.load_dataset("ozone")
CHILE = mb.load_dataset("chile")[["statusquo", "age", "vote"]].head(300)
AIR, FEW, SHORT = "ozone ~ humidity + wind", "y ~ Ed + Po1 + Ineq", {"draws": 60, "tune": 20}
SUBTREES = mb.load_dataset("fls").iloc[:, :27]
BINARY = CRIME.iloc[:, :14].assign(So=np.arange(len(CRIME)) % 2)


def fitting(scheme, *arguments, fit=SHORT, **options):
    return lambda **where: scheme(*arguments, **options).fit(random_seed=1, **fit, **where)


def users_family():
    class Counts(mb.IndexFamily):
        """No worker can import it."""

        def inverse_link(self, eta):
            return np.exp(eta)

        def variance(self, mean):
            return mean

        def log_density(self, y, eta):
            return y * eta - np.exp(eta)

    return Counts()


def with_gaps(name, column):
    family, name = (users_family(), "poisson") if name == "own" else (name, name)
    table = mb.ampute(draw_table(name, 60), 0.2, columns=[column], random_seed=1)
    return fitting(mb.BMA, f"{left_side(name)} ~ a + b + f", table, family=family)


def by_bic(name, search):
    """An enumeration needs thousands of models to make several tasks."""
    noise = {f"n{j}": np.random.default_rng(j + 1).normal(size=150) for j in range(10)}
    terms = ["a", "b", "z", "f", *noise][: None if search == "enumerate" else 4]
    formula, table = (
        f"{left_side(name)} ~ {' + '.join(terms)}",
        draw_table(name, 150).assign(**noise),
    )
    return fitting(
        mb.BMA, formula, table, family=name, prior="bic", fit={"search": search, **SHORT}
    )


FAMILY_JOBS = {
    f"{name}-{kind}": with_gaps(name, column)
    for name in ("logit", "cox", "ordered-logit", "own")
    for kind, column in (("numbers", "a"), ("factors", "f"))
}
JOBS = FAMILY_JOBS | {
    "bic-enumeration": by_bic("logit", "enumerate"),
    "bic-cox-enumeration": by_bic("cox", "enumerate"),
    "bic-search": by_bic("ordered-logit", "mcmc"),
    "enumeration": fitting(mb.LinearBMA, "y ~ .", SUBTREES, fit={"search": "enumerate"}),
    "search": fitting(mb.LinearBMA, "y ~ .", CRIME, fit={"search": "mcmc", "tolerance": 0.02}),
    "joint": fitting(mb.LinearBMA, "ozone ~ .", OZONE, prior="hyper-g"),
    "mixed": fitting(mb.LinearBMA, "statusquo ~ .", CHILE),
    "criterion": fitting(mb.BMA, "So ~ .", BINARY, family="logit", prior="bic"),
    "criterion-search": fitting(
        mb.BMA, "So ~ .", BINARY, family="logit", prior="aic", fit={"search": "mcmc", **SHORT}
    ),
    "robust": fitting(mb.RobustBMA, FEW, CRIME),
    "robust-search": fitting(mb.RobustBMA, FEW, CRIME, fit={"search": "mcmc", **SHORT}),
    "robust-gaps": fitting(mb.RobustBMA, AIR, OZONE, fit={"draws": 10, "chains": 2}),
    "models": fitting(mb.ModelComparison, {"a": AIR, "b": "ozone ~ wind"}, OZONE),
    "errors": fitting(
        mb.ErrorComparison, FEW, CRIME, {"n": mb.NormalNoise(), "t": mb.StudentNoise(4)}
    ),
    "hypotheses": fitting(mb.InformativeHypotheses, AIR, OZONE, "wind < 0", fit={"m": 20}),
    "t-test": fitting(mb.TTest, "humidity ~ 1", OZONE, mu=58, auxiliary=["ozone"], fit={"m": 20}),
    "anova": fitting(mb.Anova, "age ~ vote", CHILE, auxiliary=["statusquo"], fit={"m": 8}),
    "blocks": fitting(mb.BlockBAML, AIR, OZONE, fit={"m": 3}),
    "blocks-search": fitting(mb.BlockBAML, AIR, OZONE, fit={"m": 2, "search": "mcmc", **SHORT}),
    "conjugate": fitting(mb.BlockBAML, AIR, OZONE, prior=mb.Conjugate(0.1, 10), fit={"m": 2}),
    "impute": lambda **where: mb.impute(OZONE, 4, random_seed=1, **where),
    "cross_validate": lambda **where: mb.cross_validate(
        mb.LinearBMA(AIR, OZONE), splits=3, random_seed=1, **SHORT, **where
    ),
}


def numbers(result):
    if isinstance(result, pd.DataFrame):
        return result.to_dict("list")
    if dataclasses.is_dataclass(result):
        # A user's family is called at an address in memory, which differs from fit to fit.
        names = [field.name for field in dataclasses.fields(result) if field.name != "address"]
        return {name: numbers(getattr(result, name)) for name in names}
    if isinstance(result, partial):
        return result.func, numbers(result.args)
    if isinstance(result, dict):
        return {name: numbers(value) for name, value in result.items()}
    if isinstance(result, tuple | list):
        return [numbers(value) for value in result]
    return np.asarray(result) if hasattr(result, "__array__") else result


@cache
def serial(job):
    return numbers(JOBS[job](cores=1))


class Twice(Executor):
    """Runs every task twice, as a cluster does after losing a worker."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        function(*arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("job", JOBS)
def test_every_scheme_hands_its_work_to_the_executor(job):
    executor = Twice()
    np.testing.assert_equal(numbers(JOBS[job](executor=executor)), serial(job))
    assert executor.tasks > 1


def test_a_long_run_travels_in_parcels_and_stays_in_order():
    executor = Twice()
    with Runner(cores=8, executor=executor) as runner:
        assert list(runner.map(abs, range(0, -3001, -1))) == list(range(3001))
    assert executor.tasks < 3001 / 4


def test_what_cannot_be_pickled_is_named():
    class Locked(mb.LinearBMA):
        lock = threading.Lock()

    with pytest.raises(mb.DataError, match=r"cannot be sent.*lock.*cores="):
        mb.cross_validate(Locked(FEW, CRIME), executor=Twice())


@pytest.mark.parametrize("executor", ["dask", 4, ProcessPoolExecutor])
def test_other_things_are_no_executors(executor):
    with pytest.raises(mb.DataError, match="Executor or a Dask Client"):
        JOBS["search"](executor=executor)


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_dask_gives_the_serial_result(client, job):
    np.testing.assert_equal(numbers(JOBS[job](executor=client)), serial(job))


@pytest.mark.slow
def test_processes_run_a_class_that_they_cannot_import(processes):
    class Local(mb.LinearBMA):
        pass

    model = Local(AIR, OZONE)
    scores = mb.cross_validate(model, splits=3, random_seed=1, executor=processes, **SHORT)
    np.testing.assert_equal(numbers(scores), serial("cross_validate"))


@pytest.mark.slow
def test_dask_runs_equal_tasks_apart_and_keeps_its_workers_fed(client):
    items = iter([None] * 20)
    with Runner(cores=1, executor=client) as runner:
        results = runner.map(lambda _: os.urandom(16), items)
        first = next(results)
        assert items.__length_hint__() == 20 - 2 * TASKS_PER_WORKER
        assert len({first, *results}) == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["client", "processes"])
def test_workers_use_one_thread(request, name):
    def threads(_):
        blas = [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
        return {Runner().cores, *blas}

    with Runner(executor=request.getfixturevalue(name)) as runner:
        assert list(runner.map(threads, [0])) == [{1}]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["client", "processes"])
def test_a_running_task_stops_when_its_run_is_left(request, name, tmp_path):
    def endless(folder):
        try:
            (folder / "started").touch()
            with Runner() as inner:
                list(inner.map(time.sleep, [0.01] * 12_000))
        except CancelledError:
            (folder / "stopped").touch()

    def appears(path):
        return any(path.exists() or time.sleep(0.01) for _ in range(6000))

    def interrupted():
        yield tmp_path
        assert appears(tmp_path / "started")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Runner(executor=request.getfixturevalue(name)) as runner:
        list(runner.map(endless, interrupted()))
    assert appears(tmp_path / "stopped")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "fatal"),
    [
        ("enumeration", 2),
        ("bic-enumeration", 3),
        ("joint", 2),
        ("logit-numbers", 7),
        ("cox-factors", 7),
        ("ordered-logit-factors", 7),
        ("own-numbers", 7),
    ],
)
def test_a_worker_killed_mid_run_changes_nothing(client, job, fatal, tmp_path):
    def dying(function, *arguments):
        result = function(*arguments)
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os._exit(1)
        return result

    class Unlucky(Executor):
        """The cluster's own executor, whose worker dies in the `fatal`th task."""

        tasks, cluster = 0, client.get_executor()

        def submit(self, *call):
            self.tasks += 1
            return self.cluster.submit(*((dying, *call) if self.tasks == fatal else call))

    client.wait_for_workers(2)
    before = client.run(os.getpid).values()
    np.testing.assert_equal(numbers(JOBS[job](executor=Unlucky())), serial(job))
    assert int((tmp_path / "killed").read_text()) in before
