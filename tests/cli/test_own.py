"""A user's own problems, judges and methods in the runner, and folders that grow."""

import importlib
import shutil
import sys

import jax
import numpy as np
import pytest
from command import contents
from helpers import FIXTURES

import jaxpbo as pbo
from jaxpbo.cli import _run
from jaxpbo.experiment import config, jobs, runner
from jaxpbo.experiment.store import Store

MINE = """
import dataclasses, types
import jax, jax.numpy as jnp, numpy as np
import jaxpbo as pbo

TABLE = np.linspace(0, 1, 300)
hill = pbo.problems.Problem(lambda x: -jnp.sum((x - 3) ** 2), [[0], [10]], optimum=0, lapse=0.01)


def lowest(key, options, column=0):
    return jnp.argmin(options[:, column])


duck = types.SimpleNamespace(utility=hill.utility, bounds=hill.bounds, optimum=0, judge=lowest)


def fickle(problem, slip=0.1):
    return lambda key, options: problem.judge(key, options) ^ jax.random.bernoulli(key, slip)


def method(problem, beta=1.0):
    def score(posterior, pair, key):
        return posterior.mean(pair).sum() + beta * posterior.variance(pair).sum() + TABLE[7:].sum()

    options = dict(refit_every=None, restarts=2, candidates=16)
    return pbo.methods.get("laplace-eubo", problem.bounds, acquisition=score, **options)
"""
QUICK = "random(refit_every=None)"


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes mine.py with some change, as a new process would find it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(old="", new=""):
        assert old in MINE
        (tmp_path / "mine.py").write_text(MINE.replace(old, new) if old else MINE)
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()

    write()
    yield write
    sys.modules.pop("mine", None)


def run(problems, methods, **more):
    flags = {"problems": problems, "methods": methods, "seeds": 2, "rounds": 3, "out": "out"}
    _run.experiment(config.load(None, flags | more))
    return pbo.results.load("out")


def test_a_problems_own_judge_and_a_judge_with_options_are_used(edit):
    def judge(problem, name=None):
        flags = {"problems": [problem], "methods": ["random"], "judge": name}
        return jobs.build(config.load(None, flags))[0][0].task.judge

    key, near_last = jax.random.key(0), np.array([[0.0], [3.0]])
    assert (judge("mine:hill")(key, near_last), judge("mine:duck")(key, near_last)) == (1, 0)
    assert judge("mine:hill", "mine:fickle(slip=1.0)")(key, near_last) == 0
    pair = np.array([[0.0, 2.0], [1.0, 1.0]])
    assert [judge("branin", f"mine:lowest{o}")(key, pair) for o in ("", "(column=1)")] == [0, 1]
    with pytest.raises(ValueError, match="a judge of its own"):
        jobs.build(
            config.parse({"problems": [{"name": "mine:duck", "noise": 1}], "methods": ["random"]})
        )


@pytest.mark.slow
def test_an_own_method_runs_as_in_python_and_any_change_is_noticed(edit, tmp_path):
    label = "mine:method(beta=2)"
    found = run(["mine:hill"], [label]).traces("mine:hill", label)
    mine = importlib.import_module("mine")
    trace = pbo.optimize(jax.random.key(1), mine.method(mine.hill, 2), mine.hill.judge, 3)
    np.testing.assert_allclose(found["queries"][1], trace.queries, atol=1e-4)

    before = contents(tmp_path / "out" / "traces")
    changes = {
        ("lapse=0.01", "lapse=0.02"): "the definition of mine:hill",
        ("(x - 3) ** 2)", "(x - 3) ** 2 + (x > 9.999))"): "the definition of mine:hill",
        ("+ beta *", "- beta *"): "before a change in what it computes",
        ("(0, 1, 300)", "(0, 2, 300)"): "before a change in what it computes",
        ("restarts=2", "restarts=3"): "before a change in what it computes",
    }
    for change, cause in changes.items():
        edit(*change)
        with pytest.raises(ValueError, match=cause):
            run(["mine:hill"], [label])
    with pytest.raises(ValueError, match="before a change"):
        run(["branin"], [label])
    edit("TABLE = ", "# a comment\n\nTABLE = ")
    run(["mine:hill"], [label])
    assert contents(tmp_path / "out" / "traces") == before

    edit("+ beta *", "- beta *")  # and the stored program must not serve it
    shutil.rmtree(tmp_path / "out/traces/mine_hill/mine_method_beta=2_")
    again = run(["mine:hill"], [label]).traces("mine:hill", label)
    assert not np.allclose(again["queries"], found["queries"])


@pytest.mark.slow
def test_a_folder_grows_and_only_what_is_new_runs(edit, monkeypatch, capsys):
    ran, usual = [], runner.run

    def spy(job, program, store, seeds, saved):
        ran.append((*job.pair, [*seeds]))
        usual(job, program, store, seeds, saved)

    monkeypatch.setattr(runner, "run", spy)
    twin = {"name": QUICK, "label": "twin"}
    run(["mine:hill"], [QUICK])
    run(["mine:hill"], [QUICK], seeds=3)
    run(["mine:hill"], [twin], seeds=3)
    results = run(["mine:duck", "mine:hill"], [QUICK], first_seed=2)
    assert ran == [
        ("mine:hill", QUICK, [0, 1]),
        ("mine:hill", QUICK, [2]),
        ("mine:hill", "twin", [0, 1, 2]),
        ("mine:duck", QUICK, [2, 3]),
        ("mine:hill", QUICK, [3]),
    ]
    assert [*results.summary()["seeds"]] == [4, 3, 2]
    late, together = (results.traces("mine:hill", m)["queries"] for m in (QUICK, "twin"))
    np.testing.assert_array_equal(late[:3], together)
    duck = results.traces("mine:duck", QUICK)
    assert (duck["ranks"].argmin(-1) == duck["queries"][..., 0].argmin(-1)).all()
    assert "too few seeds to tell" in capsys.readouterr().out
    with pytest.raises(ValueError, match="the settings of twin"):
        run(["mine:hill"], [{"name": "random", "label": "twin"}])


def test_a_config_of_format_2_is_that_of_its_folder():
    settings = config.load(FIXTURES / "config-format-2.toml", {})
    assert Store(FIXTURES / "results-format-2").manifest.config == settings
    assert settings.problems[1].judge_options == {"slip": 0.2}
    assert (settings.methods[0].name, settings.methods[0].options) == (
        "random",
        {"refit_every": None},
    )


@pytest.mark.slow
def test_a_folder_of_format_1_takes_another_method(edit, tmp_path):
    shutil.copytree(FIXTURES / "results-format-1", tmp_path / "out")
    before = contents(tmp_path / "out" / "traces")
    flags = {"methods": [{"name": "random", "label": "new"}], "out": "out"}
    with jax.enable_x64(False):
        _run.experiment(config.load(FIXTURES / "config-format-1.toml", flags))
    assert pbo.results.load("out").methods == ("random", "bold", "new")
    assert before.items() < contents(tmp_path / "out" / "traces").items()


@pytest.mark.slow
def test_an_own_method_and_judge_with_outcomes(edit):
    small = "candidates=16, restarts=2"
    edit(
        "def fickle",
        f"def lab(p):\n    return pbo.methods.get('bope-gp', p.bounds, {small})\ndef fickle",
    )
    results = run(["vlmop3-exponential"], ["mine:lab"], judge="mine:lowest")
    found = results.traces("vlmop3-exponential", "mine:lab")
    assert (found["ranks"].argmin(-1) == found["queries"][..., 0].argmin(-1)).all()
    assert results.summary(metric="recommended_regret")["recommended_regret"][0] >= 0
