"""Tests marked `pymc` interpret their graphs, unless also marked `compiled_graph`, or with
--compile-graphs.

On a cold cache, compiling one graph to C or with Numba takes minutes: far longer than
interpreting the few hundred draws that a test needs. The graph and the samplers are the same.
"""

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--compile-graphs", action="store_true", help="use PyTensor's default backend, as users do"
    )


# A hook and not a fixture, so that it also covers the module fixtures that hold sampled fits.
@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    compiles = item.get_closest_marker("compiled_graph") or item.config.getoption(
        "--compile-graphs"
    )
    if compiles or not item.get_closest_marker("pymc"):
        return (yield)
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return (yield)
