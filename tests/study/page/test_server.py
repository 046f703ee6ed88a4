"""Starting the page's server, and failing to."""

import asyncio
import importlib.util
import subprocess
import sys

import pytest
import uvicorn
from pages import request
from studies import create

NOTEBOOK = """
import asyncio, http.client, sys, urllib.parse, nest_asyncio
nest_asyncio.apply()
import jaxpbo

async def cell():
    return jaxpbo.Study.open(sys.argv[1]).serve(port=0)

page = asyncio.run(cell())
connection = http.client.HTTPConnection(urllib.parse.urlsplit(page.url).netloc)
connection.request("POST", "/api/undo", "{}", {"Content-Type": "application/json"})
print(connection.getresponse().status)
page.stop()
"""


def in_a_loop(study):
    async def cell():
        return study.serve(port=0)

    with asyncio.Runner() as runner:
        return runner.run(cell())


def test_it_serves_where_asyncio_run_was_replaced(tmp_path, monkeypatch, capsys):
    def run(main, *, debug=False):
        raise AssertionError("nest_asyncio's takes no loop_factory")

    monkeypatch.setattr(asyncio, "run", run)
    monkeypatch.setattr(uvicorn.server, "asyncio_run", run, raising=False)
    page = in_a_loop(create(tmp_path))
    try:
        assert request(int(page.url.split(":")[2].strip("/")), "/")[0] == 200
    finally:
        page.stop()
    assert page.url in capsys.readouterr().out


@pytest.mark.parametrize("serve", [in_a_loop, lambda study: study.serve(port=0)])
@pytest.mark.parametrize("error", [RuntimeError("no loop"), SystemExit(3)])
def test_a_failure_to_start_reaches_the_caller(tmp_path, monkeypatch, capsys, serve, error):
    listeners = []

    async def startup(self, sockets):
        listeners.extend(sockets)
        raise error

    monkeypatch.setattr(uvicorn.Server, "startup", startup)
    with pytest.raises(OSError, match=f"could not start .{type(error).__name__}: {error}"):
        serve(create(tmp_path))
    assert not capsys.readouterr().out and [own.fileno() for own in listeners] == [-1]


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("nest_asyncio"), reason="no nest_asyncio")
def test_it_serves_under_nest_asyncio(tmp_path):
    command = [sys.executable, "-c", NOTEBOOK, create(tmp_path).path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.stdout.split()[-1] in ("400", "409") and not done.stderr, done
