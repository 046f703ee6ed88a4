"""A study's file: kills, several writers, a full disk, damage and versions."""

import contextlib
import shutil
import sqlite3
import subprocess
import sys
import time

import pytest
from helpers import FIXTURES
from studies import SWEETS, content, create, option

import jaxpbo as pbo
from jaxpbo.space import Catalogue, Choice, Float, Int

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
    "newer jaxpbo": lambda path: execute(path, "PRAGMA user_version = 2"),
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
    assert study.space == space and study._ledger.settings.anchors == [option()]
    assert [answer.ranks for answer in study.answers] == [(1, 0), (0, 0), (-1, -1), (1, 0, 2)]
    assert study._ledger.settings.rho == 10  # it stays risk-averse
    assert len(study.pending) == 1 and study.answers[-1].options[1] == option(7.5, 3, "perú")
    read, arguments = pbo.study.storage._settings.read_space(folder / "coffee.toml")
    again = pbo.Study.create(tmp_path / "again.db", read, **arguments)
    again.import_csv(folder / "answers.csv")
    assert again.space == space and content(again) == content(study)

    sweets = pbo.Study.open(folder / "sweets.db")
    assert (
        sweets.space == Catalogue.from_csv(folder / "sweets.csv") and sweets.answers[0].winner == 0
    )
    with sweets._open() as (file, _):
        assert file.media("Toffee") == (folder / "toffee.svg").read_bytes()
