"""What the command says during a long wait."""

import io
import sys
import threading

import pytest

from jaxpbo import cli
from jaxpbo._tracing import programs
from jaxpbo.cli import _waiting
from jaxpbo.study import _ranking, _study


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.told = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.told.set()


@pytest.mark.parametrize("compiling", [[], [None]])
@pytest.mark.parametrize(
    ("command", "what"),
    [("study ask a.db", "choosing a question"), ("rank a.csv", "ranking the items")],
)
def test_a_terminal_is_told_what_a_wait_is_for(monkeypatch, command, what, compiling):
    screen = Terminal()

    def slow(*_):
        assert screen.told.wait(240)
        raise ValueError("enough")

    monkeypatch.setattr(_waiting, "PATIENCE", 0)
    monkeypatch.setattr(programs, "compiling", compiling)
    monkeypatch.setattr(_study.Study, "open", slow)
    monkeypatch.setattr(_ranking, "rank", slow)
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(sys, "argv", ["jaxpbo", *command.split()])
    with pytest.raises(SystemExit):
        cli.main()
    first = screen.getvalue().splitlines()[0]
    assert first.startswith(f"jaxpbo: {what}") and ("compiling" in first) == bool(compiling)


def test_a_short_wait_says_nothing(monkeypatch):
    monkeypatch.setattr(_waiting, "PATIENCE", 1e6)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with _waiting.waiting("nothing"):
        pass
    assert not screen.getvalue()
