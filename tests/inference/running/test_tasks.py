import signal
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import missbma as mb
from missbma.inference.running.blas import single_threaded_blas
from missbma.inference.running.runner import Runner


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_given_back_when_the_last_of_overlapping_runs_ends():
    first, second = single_threaded_blas(), single_threaded_blas()
    with single_threaded_blas():
        pass  # SciPy's BLAS is now loaded.
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() <= {1}
        assert blas_threads() == before


@pytest.mark.parametrize("cores", [1, 2])
def test_a_runner_inside_a_task_stays_on_its_thread(cores):
    def task(_):
        with Runner(cores=4) as inner:
            return set(inner.map(lambda _: threading.get_ident(), range(8))), threading.get_ident()

    with Runner(cores) as runner:
        assert all(used == {own} for used, own in runner.map(task, range(3)))
    assert Runner(cores=4).cores == 4


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_ends_the_fit_in_hand_and_starts_no_other():
    endings = []

    class Interrupted(mb.LinearBMA):
        def fit(self, **options):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            try:
                return super().fit(**options)
            except CancelledError:
                endings.append("stopped")
                raise

    model = Interrupted("ozone ~ .", mb.load_dataset("ozone"))
    # A test run in the background inherits a SIGINT that is ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(abs, -1).result()
            with pytest.raises(KeyboardInterrupt):
                mb.cross_validate(model, executor=pool, tune=1_000_000)
            assert pool.submit(abs, -1).result() == 1
    finally:
        signal.signal(signal.SIGINT, previous)
    assert endings == ["stopped"]


@pytest.mark.parametrize("cores", [1, 3])
def test_an_item_may_depend_on_the_result_a_lag_before_it(cores):
    values = [1, 2, 3]
    with Runner(cores) as runner:
        for result in runner.map(lambda x: 2 * x, (values[i] for i in range(12)), lag=3):
            values.append(result)
    assert values[-3:] == [16, 32, 48]


@pytest.mark.parametrize("cores", [1, 2])
def test_collected_results_keep_their_order(cores):
    with Runner(cores) as runner:
        assert runner.collect("Negating", lambda i: -i, range(30), 30) == list(range(0, -30, -1))
