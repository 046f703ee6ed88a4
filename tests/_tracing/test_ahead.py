"""Dry runs, which compile programs before they are called."""

import collections
import subprocess
import sys
import threading
import types

import numpy as np
import pytest

from jaxpbo._tracing import ahead, programs

ONCE = """
import numpy as np
from jaxpbo._tracing import ahead, programs
ahead.PAUSE = 1e9
with ahead.together(lambda: None):
    print(programs.call(np.sum, np.ones(2)))
ahead.later([lambda: print("rehearsed")])
"""


def doubled(x):
    return {"x": 2 * x}


def total(x):
    return x.sum()


def chain(size=3):
    return programs.call(total, programs.call(doubled, np.ones(size))["x"])


def compiled():
    return sum(program.executable is not None for program in programs._programs.values())


@pytest.fixture(autouse=True)
def _rehearsing(monkeypatch):
    monkeypatch.setattr(ahead, "enabled", True)
    monkeypatch.setattr(ahead, "PAUSE", 0)
    monkeypatch.setattr(ahead, "_LATELY", 0)
    monkeypatch.setattr(programs, "_programs", {})
    yield
    ahead.stop()


def test_a_rehearsal_runs_nothing_and_outlasts_a_scene_that_fails():
    seen = []
    ahead.later([lambda: 1 / 0, lambda: seen.append(chain())])
    ahead.wait()
    assert seen == [0] and compiled() == 2
    assert chain() == 6 and len(programs._programs) == 2


def test_a_rehearsal_gives_up_the_gil_sooner_and_then_restores_that():
    usual, seen = sys.getswitchinterval(), []
    ahead.later([lambda: seen.append(sys.getswitchinterval())])
    ahead.wait()
    assert seen[0] < usual == pytest.approx(sys.getswitchinterval())


def test_a_block_that_compiles_also_compiles_what_comes_soon():
    with ahead.together(chain, lambda: chain(4)):
        assert chain() == 6
    assert compiled() == 4
    with ahead.together(chain, lambda: chain(5)):
        assert chain() == 6
    assert len(programs._programs) == 4


def test_a_crowd_leaves_no_pause_until_its_questions_thin_out(monkeypatch):
    now, paused = [0.0], []
    monkeypatch.setattr(ahead, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(ahead, "_worked", collections.deque([-np.inf] * 8, 8))
    monkeypatch.setattr(ahead, "_LATELY", 4)
    for gap in [0.4] * 8 + [1.0]:
        with ahead.together(chain):
            pass
        now[0] += gap
        paused.append(ahead._is_paused())
    now[0] += 0.3
    assert [*paused, ahead._is_paused()] == [True] * 7 + [False, False, True]


def test_no_scene_begins_during_work_and_a_stop_drops_it():
    begun = threading.Event()
    with ahead.together(chain):
        ahead.later([begun.set])
        chain()
        ahead.stop()
    ahead.later([])
    ahead.wait()
    assert not begun.is_set()


@pytest.mark.slow
def test_a_script_that_ends_drops_its_rehearsal():
    done = subprocess.run([sys.executable, "-c", ONCE], capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout, done.stderr) == (0, "2.0\n", "")
