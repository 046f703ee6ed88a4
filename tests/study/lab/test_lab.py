"""A study with measured outcomes."""

import csv
import itertools
import json
import shutil
import subprocess
import sys

import command
import numpy as np
import pytest
from helpers import FIXTURES
from studies import create
from typer.testing import CliRunner

import jaxpbo as pbo
from experiments.benchmarks.people import week
from jaxpbo import cli
from jaxpbo.space import Catalogue, Float

HEAT = {"heat": Float(60, 140)}
OUTCOMES = {"yield": {"better": "higher", "unit": "%"}, "impurity": "lower"}


def lab(folder, space=HEAT, **arguments):
    return create(folder, space, outcomes=OUTCOMES, **arguments)


def sheet(folder, text):
    (folder / "runs.csv").write_text(text)
    return folder / "runs.csv"


def test_measurements_come_late_in_parts_repeated_and_corrected(tmp_path):
    study = lab(tmp_path, start={"heat": 99})
    first, second, third = study.suggest(3)
    assert (
        first.params == {"heat": 99}
        and len({s.params["heat"] for s in [first, second, third, *study.suggest(2)]}) == 5
    )
    study.observe(third.id, {"impurity": 7})
    study.observe(second, {"yield": 810, "impurity": 140})
    with pytest.raises(ValueError, match="needs two samples"):
        study.ask()
    study.observe(third.id, {"yield": 30})
    assert study.observe(third.id, {"yield": 31}).outcomes == {"yield": 30.5, "impurity": 7}
    question = study.ask()
    assert (
        sorted(question.samples) == [2, 3] and {"yield": 810, "impurity": 140} in question.options
    )
    study.tell(question.id, winner=0)
    waiting = study.ask()
    with pytest.warns(UserWarning, match=r"Questions \[1\] showed the old values"):
        study.observe(second.id, {"yield": 81}, replace=True)
    assert study.ask().id != waiting.id and {"yield": 81, "impurity": 140} in study.ask().options
    assert study.observe(first.id, failed=True).failed
    assert not study.observe(first.id, {"yield": 1}, replace=True).failed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (({"heat": 1000}, {"yield": 1}), "heat must be from 60.0 to 140.0, got 1000"),
        ((9, {"yield": 1}), "no sample 9"),
        (({"heat": 70}, {"yeild": 1}), "did you mean 'yield'"),
        (({"heat": 70}, {"yield": float("nan")}), "finite"),
        (({"heat": 70},), "either outcomes"),
    ],
)
def test_a_bad_measurement_changes_nothing(tmp_path, arguments, cause):
    study = lab(tmp_path)
    with pytest.raises(ValueError, match=cause):
        study.observe(*arguments)
    assert not study.samples


def test_bad_outcomes_are_refused(tmp_path):
    for outcomes, cause in (
        ({"y": "more"}, "unknown direction"),
        ({"Heat": "lower"}, "twice"),
        ({}, "1 to 20"),
    ):
        with pytest.raises(ValueError, match=cause):
            create(tmp_path, HEAT, outcomes=outcomes)
    with pytest.raises(ValueError, match="measures nothing"):
        create(tmp_path, HEAT).observe(1, {"y": 1})


def judged(folder):
    """Six samples, and every pair of them answered consistently. The fourth is best."""
    study, runs = lab(folder), [(40, 9), (55, 7), (70, 8), (82, 6), (78, 12), (60, 20)]
    shown = [{"yield": y, "impurity": impurity} for y, impurity in runs]
    for heat, outcomes in zip(range(65, 140, 13), shown, strict=True):
        study.observe({"heat": heat}, outcomes)
    for pair in itertools.combinations(shown, 2):
        study.compare(pair, int(np.argmax([o["yield"] - 2 * o["impurity"] for o in pair])))
    return study


def order(study):
    return [e.params["heat"] for e in study.ranking()]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [3, 100, 1e6])
def test_an_extreme_run_overturns_nothing(tmp_path, factor):
    study = judged(tmp_path)
    assert order(study) == [104, 91, 117, 78, 65, 130]
    study.observe({"heat": 106}, {"yield": 75, "impurity": 10 * factor})
    assert [heat for heat in order(study) if heat != 106] == [104, 91, 117, 78, 65, 130]
    best = study.best()
    assert (best.params, best.wins, best.losses) == ({"heat": 104}, 5, 0) and best.chance > 0.3


@pytest.mark.slow
def test_a_design_that_mostly_fails_is_not_recommended_or_shown(tmp_path):
    study = judged(tmp_path)
    for _ in range(5):
        study.observe(4, failed=True)
    best, first = study.best(), study.ranking()[0]
    assert best.params == {"heat": 91} and (first.params, first.chance) == ({"heat": 104}, 0)
    assert 4 not in study.ask().samples


@pytest.mark.slow
def test_repeating_retiring_and_undoing_mean_what_they_do_in_any_study(tmp_path):
    study = judged(tmp_path)
    study.observe(4, {"yield": 84, "impurity": 6})
    best = study.best()
    assert (best.outcomes["yield"], best.wins, best.losses) == (83, 5, 0)
    question = study.ask()
    study.tell(question.id, winner=0)
    gone = study.samples[question.samples[0] - 1]
    for sample in (gone, study.samples[3]):
        study.retire(sample)
    chances = {e.params["heat"]: e.chance for e in study.ranking()}
    assert chances[104] == chances[gone.params["heat"]] == 0 and sum(
        chances.values()
    ) == pytest.approx(1)
    study.undo()
    assert not study.pending and not {4, gone.id} & {*study.ask().samples}


def test_a_sheet_can_be_read_again_as_it_fills(tmp_path):
    study, lines = lab(tmp_path), []
    earlier = sheet(
        tmp_path, "Heat;Yield (%);impurity;who\n70;30,5;7;me\n80;failed;;me\n90;50;;me\n"
    )
    with pytest.warns(UserWarning, match="Left out: 'who'"):
        assert study.import_csv(earlier) == 3
    assert study.import_csv(earlier, report=lines.append) == 0 and "3 of them" in lines[0]
    assert study.import_csv(sheet(tmp_path, "sample,yield,impurity\n3,50,20\n1,,\n")) == 1
    for text in ("sample,yield\n1,35.5\n", "sample,yield\n2,35.5\n"):
        with pytest.raises(ValueError, match=r"already has .* `replace` or `repeat`"):
            study.import_csv(sheet(tmp_path, text))
    study.import_csv(sheet(tmp_path, "sample,yield\n1,35.5\n"), repeat=True)
    study.import_csv(sheet(tmp_path, "sample,yield\n3,55\n"), replace=True)
    assert [s.outcomes for s in study.samples] == [
        {"yield": 33, "impurity": 7},
        None,
        {"yield": 55, "impurity": 20},
    ]
    with pytest.warns(UserWarning, match="differs from sample 1"):
        study.import_csv(sheet(tmp_path, "sample,heat,yield\n1,71,9\n"))
    assert study.samples[3].params == {"heat": 71}
    for text, cause in (
        ("heat,yield\n1000,1\n", "row 2: heat must be from"),
        ("sample,yield (g)\n1,1\n", "yield in g"),
    ):
        with pytest.raises(ValueError, match=cause):
            study.import_csv(sheet(tmp_path, text))


def test_the_stored_samples_open_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-2", tmp_path / "stored")
    study = pbo.Study.open(folder / "reaction.db")
    assert [(s.outcomes, s.failed) for s in study.samples] == [
        ({"yield": 30.5, "impurity": 7}, False),
        (None, True),
        ({"yield": 81, "impurity": 140}, False),
        (None, False),
    ]
    assert study.answers[0].options[study.answers[0].winner] == {"yield": 81, "impurity": 140}
    assert study.import_csv(folder / "runs-format-1.csv") == 0
    panel = pbo.Study.open(folder / "panel.db")
    assert [a.rater for a in panel.answers] == ["ann", "bob"] and panel.space.units == {
        "size": "ml"
    }
    assert panel.space.shown == ("notes",) and panel.space.blocks["taste"].shape == (3, 2)
    panel.revoke("ann")


KILLED = """
import os, sys, jaxpbo
study = jaxpbo.Study.open(sys.argv[1])
for n in range(2000):
    study.observe({"heat": 60 + n / 100}, {"yield": n})
    print(n, flush=True)
"""


@pytest.mark.slow
def test_a_kill_loses_no_acknowledged_measurement(tmp_path):
    study = lab(tmp_path)
    with subprocess.Popen(
        [sys.executable, "-c", KILLED, study.path], stdout=subprocess.PIPE
    ) as process:
        told = [process.stdout.readline() for _ in range(25)]
        process.kill()
        told += process.stdout.readlines()
    kept = [sample.outcomes["yield"] for sample in pbo.Study.open(study.path).samples]
    assert kept[: len(told)] == list(range(len(told))) and len(kept) <= len(told) + 1


@pytest.mark.slow
def test_designs_keep_constraints_differ_and_avoid_failures(tmp_path):
    study = lab(tmp_path, {"a": Float(0, 1), "b": Float(0, 1)}, constraints=["a + b <= 1.2"])
    for _ in range(6):
        batch = [*study.suggest(2), *study.suggest(2)]
        x = np.array([[*sample.params.values()] for sample in batch])
        assert (abs(x[:, None] - x).max(axis=2) + np.eye(4) > 0.015).all() and x.sum(
            axis=1
        ).max() <= 1.2 + 1e-9
        for sample, (a, b) in zip(batch, x, strict=True):
            study.observe(
                sample.id,
                None if a > 0.6 else {"yield": a + b, "impurity": (b - 0.4) ** 2},
                failed=bool(a > 0.6),
            )
    best = study.best()
    assert np.mean([sample.failed for sample in study.samples[8:]]) < 0.35
    assert 0.4 < best.params["a"] <= 0.6 and best.outcomes["yield"] == pytest.approx(
        sum(best.params.values())
    )
    assert best.params == study.ranking()[0].params and len(study.plot().axes) == 1


@pytest.mark.slow
def test_a_catalogue_of_designs(tmp_path):
    study = lab(tmp_path, Catalogue([{"name": i, "x": i} for i in range(12)]))
    for _ in range(3):
        for sample in study.suggest(2):
            study.observe(sample.id, {"yield": -abs(sample.params["x"] - 8), "impurity": 1})
    assert (
        len({s.params["x"] for s in study.samples}) == 6 and abs(study.best().params["x"] - 8) <= 1
    )


TOML = """
[parameters]
heat = { type = "float", low = 60, high = 140 }
minutes = { type = "float", low = 10, high = 240, log = true }
catalyst = { type = "int", low = 1, high = 8 }
solvent = { type = "choice", values = ["water", "ethanol", "toluene"] }
[outcomes]
yield = "higher"
impurity = "lower"
"""


@pytest.mark.slow
def test_a_week_in_the_terminal_with_sheets(tmp_path):
    def study(verb, *arguments):
        if verb in ("ask", "tell", "import"):  # which need no process of their own
            return (
                CliRunner()
                .invoke(cli.app, ["study", verb, str(tmp_path / "a.db"), *map(str, arguments)])
                .stdout
            )
        line = [*command.COMMAND, "study", verb, "a.db", *map(str, arguments)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    chemist = week.Chemist(0)
    (tmp_path / "a.toml").write_text(TOML)
    study("create", "a.toml")
    for day in range(week.DAYS):
        study("suggest", 4, "--out", path := tmp_path / f"{day}.csv")
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        for row in rows:
            row[5:7] = chemist.outcomes(week.point(dict(zip(week.SPACE, row[1:5], strict=True))))[
                0
            ].round(1)
        path.write_text("\n".join(";".join(map(str, row)) for row in [header, *rows]))
        assert "Imported 4 measurements" in study("import", path)
        for _ in range(week.ANSWERS):
            question = json.loads(study("ask", "--json"))
            worth = chemist.utility(
                np.array([[*option.values()] for option in question["options"]])
            )
            study("tell", question["id"], "AB"[worth.argmax()])
    best = json.loads(study("best", "--json"))
    assert chemist.regret(week.point(best["params"]))[0] < 0.1 and [*best["outcomes"]] == [
        "yield",
        "impurity",
    ]
