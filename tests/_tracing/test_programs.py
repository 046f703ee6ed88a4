"""The programs that studies keep in memory."""

import gc
import weakref

import numpy as np

from jaxpbo._tracing import programs


def total(x):
    return x.sum()


def test_the_least_recently_used_is_let_go_and_comes_back_when_needed(monkeypatch):
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_MOST_KEPT", 2)
    for size in 1, 2:
        programs.call(total, np.ones(size))
    first, second = map(weakref.ref, programs._programs.values())
    assert [programs.call(total, np.ones(size)) for size in (1, 3)] == [1, 3]
    gc.collect()
    assert first() is not None and second() is None
    assert programs.call(total, np.ones(2)) == 2 and len(programs._programs) == 2
