"""A study's file: kills, several writers, a full disk, damage and versions."""

import contextlib
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import PureWindowsPath

import pytest
from helpers import FIXTURES
from studies import SWEETS, content, create, option

import jaxpbo as pbo
from jaxpbo.space import Catalogue, Choice, Float, Int
from jaxpbo.study.storage import _file
from jaxpbo.study.storage._settings import read_space

WRITER = """
import itertools, sys, jaxpbo
study = jaxpbo.Study.open(sys.argv[1])
for i in itertools.count():
    print(study.compare([f"sweet {sys.argv[2]}", f"sweet {5 + i % 5}"], winner=0).id, flush=True)
"""


@pytest.mark.slow
def test_acknowledged_answers_of_two_writers_survive_kills(tmp_path):
    study, acknowledged = create(tmp_path, SWEETS), {}
    for delay in (0.003, 0.017, 0.05):
        commands = ([sys.executable, "-c", WRITER, study.path, str(i)] for i in range(2))
        writers = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        firsts = [writer.stdout.readline() for writer in writers]
        time.sleep(delay)
        for i, writer in enumerate(writers):
            writer.kill()
            lines = (firsts[i] + writer.communicate()[0]).split(b"\n")[:-1]
            assert lines
            acknowledged |= {int(line): f"sweet {i}" for line in lines}
        saved = {a.id: a.options[0]["name"] for a in pbo.Study.open(study.path).answers}
        assert acknowledged.items() <= saved.items()


@pytest.mark.slow
def test_a_full_disk_loses_nothing(tmp_path):
    study = create(tmp_path, SWEETS)
    script = """
import os, resource, signal, sys, jaxpbo
study = jaxpbo.Study.open(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, [os.path.getsize(sys.argv[1])] * 2)
while True:
    print(study.compare(["sweet 1", "sweet 2"], winner=0).id)
"""
    result = subprocess.run(
        [sys.executable, "-c", script, study.path], capture_output=True, text=True
    )
    assert "OSError: could not save" in result.stderr and "disk may be full" in result.stderr
    assert [answer.id for answer in pbo.Study.open(study.path).answers] == [
        *map(int, result.stdout.split())
    ]
    assert study.compare(["sweet 1", "sweet 2"], winner=0).id > 1


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


DAMAGE = {
    "newer jaxpbo": lambda path: execute(path, "PRAGMA user_version = 4"),
    "not a jaxpbo study": lambda path: path.write_bytes(b""),
    "is not a study .file is not": lambda path: path.write_text("winner,loser\n" * 20),
    "damaged .*malformed": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "damaged .*dose must be": lambda path: execute(
        path, "UPDATE questions SET options = replace(options, ': 2', ': 7')"
    ),
    "damaged .*no such table": lambda path: execute(path, "DROP TABLE settings"),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_file_that_cannot_be_read_is_named_and_left_alone(tmp_path, message):
    study = create(tmp_path)
    study.compare([option(), option(dose=1)], winner=0)
    DAMAGE[message](study.path)
    before = study.path.read_bytes()
    with pytest.raises(ValueError, match=message):
        pbo.Study.open(study.path)
    with pytest.raises(FileExistsError, match="already exists"):
        create(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_missing_files_are_not_created(tmp_path):
    with pytest.raises(FileNotFoundError, match="no study"):
        pbo.Study.open(tmp_path / "a.db")
    with pytest.raises(FileNotFoundError, match="no folder"):
        create(tmp_path / "nowhere")
    with pytest.raises(FileNotFoundError, match="image of 'a'"):
        create(tmp_path, Catalogue([{"n": n, "i": tmp_path / "no.png"} for n in "ab"], image="i"))
    assert not any(tmp_path.iterdir())
    assert create(tmp_path, name="a ?#%.db").path.exists()


def test_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-1", tmp_path / "stored")
    study = pbo.Study.open(folder / "coffee.db")
    space = {"time": Float(5, 600, log=True), "dose": Int(1, 3), "bean": Choice(["kenya", "perú"])}
    assert study.space == space and study._session.settings.anchors == [option()]
    assert [answer.ranks for answer in study.answers] == [(1, 0), (0, 0), (-1, -1), (1, 0, 2)]
    assert study._session.settings.rho == 10  # it stays risk-averse
    assert len(study.pending) == 1 and study.answers[-1].options[1] == option(7.5, 3, "perú")
    read, arguments = read_space(folder / "coffee.toml")
    again = pbo.Study.create(tmp_path / "again.db", read, **arguments)
    again.import_csv(folder / "answers.csv")
    assert again.space == space and content(again) == content(study)

    sweets = pbo.Study.open(folder / "sweets.db")
    assert (
        sweets.space == Catalogue.from_csv(folder / "sweets.csv") and sweets.answers[0].winner == 0
    )
    with sweets._session.open() as (file, _):
        assert file.media("Toffee") == (folder / "toffee.svg").read_bytes()


def stored(tmp_path, version, name):
    return shutil.copytree(FIXTURES / f"study-format-{version}", tmp_path / "stored") / name


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_format_1_is_left_as_it_was_until_it_is_changed(tmp_path):
    path = stored(tmp_path, 1, "coffee.db")
    before, study = path.read_bytes(), pbo.Study.open(path)
    answers, pending = study.answers, study.ask()
    study.export_csv(tmp_path / "a.csv")
    with pytest.raises(ValueError, match="no question 99"):
        study.tell(99, winner=0)
    assert not study.samples and not study.retired and path.read_bytes() == before
    assert (tmp_path / "a.csv").read_bytes() == path.with_name("answers.csv").read_bytes()

    told = study.tell(pending.id, failed=[0])
    assert version_of(path) == 2 and pbo.Study.open(path).answers == [*answers, told]


CRASH = """
import os, sqlite3, sys, jaxpbo
connect, left = sqlite3.connect, int(sys.argv[2])

def count(statement):
    global left
    left -= statement.split()[0] in ("ALTER", "CREATE", "INSERT", "UPDATE", "COMMIT")
    if left < 0:
        os._exit(9)

def fragile(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.execute("PRAGMA cache_size = 0")  # so that a half-done change reaches the file
    connection.set_trace_callback(count)
    return connection

study = jaxpbo.Study.open(sys.argv[1])
id = study.pending[0].id
sqlite3.connect = fragile
study.tell(id, winner=0)
"""


@pytest.mark.slow
@pytest.mark.parametrize("statements", [1, 4, 6, 7])
def test_a_crash_in_the_migration_leaves_format_1_whole(tmp_path, statements):
    path = stored(tmp_path, 1, "coffee.db")
    before = pbo.Study.open(path).answers
    assert subprocess.run([sys.executable, "-c", CRASH, path, str(statements)]).returncode == 9
    study = pbo.Study.open(path)
    assert study.answers == before and version_of(path) == 1
    study.tell(study.pending[0].id, winner=0)
    assert version_of(path) == 2 and study.answers[:-1] == before


def test_format_2_opens_whole(tmp_path):
    path = stored(tmp_path, 2, "loaf.db")
    study, (space, arguments) = pbo.Study.open(path), read_space(path.with_name("loaf.toml"))
    settings = study._session.settings
    assert settings.codec.constraints == ("flour + water == 100", "water <= 0.9 * flour")
    assert settings.reuse and settings.start == arguments["start"] == study.samples[0].params
    assert space["turn"].periodic and study.space["crust"] == Choice(["pale", "gold", "dark"], True)
    assert [sample.id for sample in study.samples] == [1, 2, 3] and len(study.pending) == 1
    assert [answer.failed for answer in study.answers] == [(), (1,)]
    assert study.retired == [study.answers[1].options[1]] and settings.added
    study.export_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == path.with_name("answers.csv").read_bytes()
    again = pbo.Study.create(tmp_path / "again.db", space, **arguments)
    again.import_csv(path.with_name("answers.csv"))
    assert [(a.options, a.ranks, a.failed) for a in again.answers] == [
        (a.options, a.ranks, a.failed) for a in study.answers
    ]


def test_a_windows_network_path_and_a_full_sync(tmp_path):
    assert _file.uri_of(PureWindowsPath(r"\\nas\lab\a b.db")) == "file:////nas/lab/a%20b.db"
    assert _file.uri_of(PureWindowsPath(r"C:\a.db")) == "file:///C:/a.db"
    path = create(tmp_path).path
    with _file._connected(path, path, "rw") as connection:
        assert connection.execute("PRAGMA fullfsync").fetchone() == (1,)
