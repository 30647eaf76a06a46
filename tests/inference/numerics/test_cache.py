"""The cache of compiled code, seen from new processes that run a copy of its modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from missbma.inference import numerics

KERNEL = "from missbma.inference.numerics.compiled import kernel\n"
CALLER = "from missbma.inference.callee import inner\n@kernel\ndef outer(x):\n return inner(x)+1\n"


@pytest.fixture
def inference(tmp_path):
    folder = tmp_path / "missbma" / "inference"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(numerics.__file__).parent, folder / "numerics", ignore=ignored)
    (folder.parent / "__init__.py").touch()
    (folder / "caller.py").write_text(KERNEL + CALLER)
    define(folder, 2)
    return folder


def define(inference, factor):
    (inference / "callee.py").write_text(f"{KERNEL}@kernel\ndef inner(x):\n return {factor} * x\n")


def run(inference, **variables):
    unset = ("NUMBA_CACHE_DIR", "NUMBA_BOUNDSCHECK", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    root = inference.parents[1]
    command = [sys.executable, "-Bc", "from missbma.inference.caller import outer; print(outer(5))"]
    environment |= {"PYTHONPATH": str(root), **variables}
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    return int(done.stdout) if done.returncode == 0 else None, done.stderr


def test_editing_a_kernel_recompiles_its_callers_and_so_does_a_damaged_file(inference):
    value, said = run(inference)
    assert value == 11 and "compiling" in said
    assert run(inference) == (11, "")
    define(inference, 3)
    assert run(inference)[0] == 16
    (cached,) = inference.rglob("*.nbc")
    cached.write_bytes(cached.read_bytes()[:100])
    assert run(inference)[0] == 16


def test_a_cached_caller_finds_a_shared_kernel_even_if_that_was_compiled_again(inference):
    callee = inference / "callee.py"
    callee.write_text(callee.read_text().replace("kernel", "shared"))
    assert run(inference)[0] == 11
    assert run(inference) == (11, "")
    (cached,) = inference.rglob("callee*.nbc")
    cached.unlink()
    assert run(inference)[0] == 11


@pytest.mark.skipif(sys.platform != "linux", reason="needs to know where the user's cache is")
def test_without_a_writable_folder_it_works_and_names_the_variable(inference):
    # A file in the folder's place stops even root.
    (inference / "__pycache__").touch()
    value, said = run(inference, HOME=str(inference / "caller.py"))
    assert value == 11 and "NUMBA_CACHE_DIR" in said


def test_bounds_checks_reach_linked_kernels_and_have_their_own_cache(inference):
    reading = "import numpy as np\nA = np.arange(9)\n@kernel\ndef inner(x):\n return A[:2][x]\n"
    (inference / "callee.py").write_text(KERNEL + reading)
    assert run(inference)[0] == 6
    assert "IndexError" in run(inference, NUMBA_BOUNDSCHECK="1")[1]
