import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from missbma.inference.chains import Budget, Chains
from missbma.inference.running import progress
from missbma.inference.running.runner import Runner

# Drawing at every chance makes a short run look like a long one, on any machine.
EAGER = """
import missbma as mb
from missbma.inference.running import progress
progress.QUIET_SECONDS = progress.REFRESH_SECONDS = 0
model = mb.LinearBMA("ozone ~ .", mb.load_dataset("ozone"))
"""
FIT = "print('before'); fit = model.fit(random_seed=1, cores=1); print('after')"


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    return now


def test_the_time_left_follows_the_pace_of_the_stage(clock):
    bar = progress.Progress(visible=False)
    clock[0] = 100
    bar.stage("Refining", 50, done=10)
    assert bar.seconds_left() is None
    clock[0] = 106
    bar.advance(2)
    assert bar.seconds_left() == 38 * 3
    clock[0] = 108
    assert bar.seconds_left() == 38 * 3 - 2


def test_the_time_left_to_a_tolerance_looks_past_the_next_thinning(clock, monkeypatch):
    class Ticking:
        def start(self, rng):
            return None

        def advance(self, state, draws, thin, rng):
            clock[0] += draws * thin
            return {"x": np.zeros(draws)}

    ends = []
    monkeypatch.setattr(
        progress.Progress,
        "refresh",
        lambda bar: ends.append(clock[0] + left) if (left := bar.seconds_left()) else None,
    )
    with Runner(cores=1) as runner:
        chains = Chains(Ticking(), Budget(tune=0, chains=1), runner, np.random.default_rng(0))
        chains.sample(lambda run: 1 / np.sqrt(run.length * run.thin))
    assert clock[0] == pytest.approx(1.2 / 0.005**2, rel=0.01)
    refining = [end for end in ends if end > 1001]
    assert refining
    assert refining == pytest.approx([clock[0]] * len(refining), rel=0.01)


def test_nothing_is_drawn_into_a_file(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with Runner(cores=1, progressbar=True) as runner:
        runner.stage("Sampling", 2)
        runner.advance()
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_a_terminal_shows_the_time_left_and_is_left_clean():
    ours, theirs = pytest.importorskip("pty").openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-c", EAGER + FIT], stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while piece := terminal.read(4096):
                shown += piece
        assert process.stdout.read() == b"before\nafter\n"
    assert b"Sampling" in shown
    assert b" left" in shown
    show_cursor, erase_line = b"\x1b[?25h", b"\x1b[2K"
    assert show_cursor in shown.rpartition(b" left")[2]
    assert shown.endswith(erase_line)


@pytest.mark.slow
def test_a_notebook_shows_the_time_left_and_keeps_only_what_was_printed():
    from nbclient import NotebookClient
    from nbformat import v4

    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *rest)

    without_widgets = "import sys; sys.modules['ipywidgets'] = None"
    cells = [v4.new_code_cell(without_widgets + EAGER + "model.fit(progressbar=False);")]
    notebook = v4.new_notebook(cells=[*cells, v4.new_code_cell(FIT)])
    Watching(notebook, timeout=600).execute()
    assert any("<progress" in line and " left" in line for line in shown)
    outputs = notebook.cells[1].outputs
    assert "".join(each.get("text", "") for each in outputs) == "before\nafter\n"
    assert not any(value for each in outputs for value in each.get("data", {}).values())
