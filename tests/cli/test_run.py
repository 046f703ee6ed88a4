"""The `jaxpbo` command, its configs and its result files."""

import copy
import hashlib
import json
import shutil
import signal
import sys

import numpy as np
import pytest
from command import contents, finish, own_experiment, run, start, summary, traces, wait_for_a_trace
from helpers import FIXTURES
from typer.testing import CliRunner

import jaxpbo as pbo
from jaxpbo import cli
from jaxpbo._io import files
from jaxpbo.cli import _process, _results
from jaxpbo.experiment import config, jobs, store
from jaxpbo.experiment.manifest import Manifest, key_of
from jaxpbo.results._summary import summarise

GOOD = 'problems = ["hartmann3"]  # café\nmethods = ["random"]\nseeds = 2\n'


@pytest.fixture
def fails(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, and returns the one line that it ends with."""
    monkeypatch.chdir(own_experiment(tmp_path))
    monkeypatch.setattr(_process, "configure", lambda *_: None)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxpbo", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            cli.main()
        (line,) = capsys.readouterr().err.splitlines()
        assert exit_.value.code == 1 and not (tmp_path / "results").exists()
        return line

    return call


@pytest.mark.slow
def test_run_resume_refuse_and_plot(tmp_path):
    arguments, out = (
        ["run", "own.toml", "--seeds", 400, "--out", "out"],
        own_experiment(tmp_path) / "out",
    )
    process = start(tmp_path, *arguments)
    wait_for_a_trace(out, process)
    process.kill()
    assert finish(process).returncode == -signal.SIGKILL
    saved = contents(out / "traces")
    saved = {path: data for path, data in saved.items() if path.suffix == ".npz"}
    assert 0 < len(saved) < 400 and not (out / "summary.csv").exists()

    result = run(tmp_path, *arguments)
    assert result.returncode == 0, result.stderr
    assert (
        f"{len(saved)} found from an earlier run" in result.stderr
        and "Sobol, fixed" in result.stdout
    )
    assert saved.items() <= contents(out).items()

    (row,) = summary(out)
    regret = (traces(out, "recommendations")[:, -1, 0] - 3) ** 2
    assert (row["problem"], row["method"], row["seeds"], row["rounds"]) == (
        "own:hill",
        "Sobol, fixed",
        "400",
        "5",
    )
    got = [float(row[f"regret_{name}"]) for name in ("mean", "median", "se")]
    np.testing.assert_allclose(got, [regret.mean(), np.median(regret), regret.std(ddof=1) / 20])
    assert float(row["risk_regret_median"]) >= 0 and float(row["run_seconds"]) > 0
    manifest = json.loads((out / "experiment.json").read_text())
    assert manifest["packages"]["jaxpbo"] == pbo.__version__
    assert manifest["problems"]["own:hill"]["initial"] == 8

    before = contents(out)
    (tmp_path / "own.py").write_text((tmp_path / "own.py").read_text().replace("x - 3", "x - 4.5"))
    result = run(tmp_path, *arguments)
    assert result.returncode == 1 and "definition of own:hill" in result.stderr
    (out / "figure.png").unlink()
    assert run(tmp_path, "plot", "out").returncode == 0
    assert contents(out) == before


@pytest.mark.slow
def test_interrupt_and_list(tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    process = start(own_experiment(tmp_path), "run", "own.toml", "--seeds", 5000, "--out", "out")
    wait_for_a_trace(tmp_path / "out", process)
    process.send_signal(signal.SIGINT)
    result = finish(process)
    assert (
        result.returncode == 130 and "resume" in result.stderr and "Traceback" not in result.stderr
    )
    assert set(run(tmp_path, "list").stdout.split()) > {*pbo.methods.names(), *pbo.problems.names()}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD + "round = 3", "unknown key 'round'; did you mean 'rounds'?"),
        (GOOD + 'rounds = "3"', "rounds: Expected int, got str"),
        (GOOD + "rounds = true", "rounds: Expected int, got bool"),
        (GOOD + "rounds = 1_000_000_000", "rounds: Expected int <= 60000"),
        (GOOD + "rounds = 60_000", "GB of memory"),
        (GOOD + "rounds = 0", "rounds: Expected int >= 1"),
        (GOOD + "rounds = ", "not valid TOML"),
        (GOOD + "format = 3", "upgrade"),
        (GOOD + "[options]\nrestart = 3", "did you mean 'restarts'"),
        (GOOD + "[options]\ncandidates = 9_000_000_000", "candidates must be at most"),
        (GOOD + '[options]\ninference = "EP"', "did you mean 'ep'"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", options = { q = 9999999 } }'), "at most"),
        (GOOD + '[options]\nrho = "high"', "rho must hold real numbers"),
        (GOOD.replace('"random"', '"random", "random"'), "listed twice"),
        (GOOD.replace('"random"', '{ name = "hb-ucb", option = {} }'), "did you mean 'options'"),
        (GOOD.replace("random", "hb-rahbo"), "needs anchors"),
        (GOOD.replace("random", "bope-gp"), "compares outcomes, and the problem has none"),
        (GOOD.replace("hartmann3", "dtlz2-linear"), "needs a method such as bope-monne"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", outcome_noise = 1 }'), "with outcomes"),
        (GOOD.replace("hartmann3", "hartman3"), "did you mean 'hartmann3'"),
        (GOOD.replace("hartmann3", "nowhere:hill"), "No module named 'nowhere'"),
        (GOOD.replace("hartmann3", "own:untraceable"), "jax.numpy"),
        (GOOD.replace("hartmann3", "sushi"), "--data-dir"),
        (GOOD.replace("random", "random(3)"), "must be a name with options"),
        (GOOD.replace("random", "random(rho=open('a'))"), "must be a name with options"),
        (GOOD.replace("random", "own.py:hill"), "name a module and not a file, as in own:hill"),
        (GOOD.replace("random", "own:hill"), "must be a jaxpbo.Method"),
        (GOOD.replace("random", "own:broken"), "ZeroDivisionError at own.py, line"),
        (GOOD.replace("random", "own:wide"), "beyond the problem's bounds"),
        (GOOD.replace("random", "own:wide(size=2)"), "unexpected keyword argument 'size'"),
        (GOOD.replace("random", "own:wide") + "[options]\nrho = 1", "inherit = false"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", judge = "logit" }'), "mean 'logistic'"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", judge = "own:person" }'), "one run at"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", judge = "own:plain" }'), "jax.numpy"),
        (GOOD.replace('"hartmann3"', '{ name = "branin", judge = "probit(a=1)" }'), "your own"),
        ("seeds = 2", "missing required field problems"),
    ],
)
def test_a_bad_config_gets_one_line(fails, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    assert cause in fails("run", "bad.toml")


@pytest.mark.parametrize("command", ["rank", "compare", "plot", "study create", "study serve"])
def test_a_bare_command_names_what_it_lacks(command):
    result = CliRunner().invoke(cli.app, command.split())
    assert result.exit_code == 2 and "Missing argument" in result.output


def test_bad_flags_and_paths(fails, tmp_path):
    assert "seeds" in fails("run", "--seeds", 10**9)
    assert "no file missing.toml" in fails("run", "missing.toml")
    assert "holds no results" in fails("plot", ".")
    (tmp_path / "old.toml").write_bytes(GOOD.encode("cp1252"))
    assert "line 1 is not UTF-8" in fails("run", "old.toml")
    (tmp_path / "summary.csv").write_text("mine")
    assert "from elsewhere" in fails("run", "--problem", "quadratic", "--out", ".")
    assert (tmp_path / "summary.csv").read_text() == "mine"
    with store.locked(tmp_path / "busy"):
        assert "another run" in fails("run", "--problem", "quadratic", "--out", "busy")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_configs_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    expected = config.parse(
        {"problems": ["hartmann3"], "methods": ["random"], "seeds": 2, "rounds": 7}
    )
    assert config.load(tmp_path / "a.toml", {"rounds": 7, "seeds": None}) == expected


def test_flags_alone():
    assert config.load(None, {"seeds": 2}).problems[0].name == "hartmann3-anchors"
    assert [method.name for method in config.load(None, {"problems": ["branin"]}).methods] == [
        "default"
    ]


def test_judges_of_a_config():
    entries = [{"judge": "noise-free"}, {"judge": "logistic", "noise": 0.5}, {"error_rate": 0.1}]
    problems = [{"name": "hartmann6", "label": str(i), **entry} for i, entry in enumerate(entries)]
    free, logistic, erring = (
        job.task.judge
        for job in jobs.build(config.parse({"problems": problems, "methods": ["random"]}))[0]
    )
    assert isinstance(free, pbo.judges.NoiseFree) and isinstance(logistic, pbo.judges.Logistic)
    assert (logistic.noise.level, erring.noise.level) == pytest.approx((0.5, 0.117**2 / 2), rel=0.2)


def test_options_of_a_config_a_problem_and_a_method():
    settings = {
        "options": {"refit_every": 3, "fit_steps": 3, "rho": 3},
        "problems": ["branin", {"name": "levy2", "options": {"fit_steps": 4, "rho": 4}}],
        "methods": [
            {"name": "random", "options": {"rho": 5, "inference": "variational"}},
            {"name": "default", "options": {"rho": 5}, "inherit": False},
        ],
    }
    methods = [job.method for job in jobs.build(config.parse(settings))[0]]
    found = [(method.refit_every, method.fit_steps, method.rho) for method in methods]
    assert found == [(3, 3, 5), (5, 12, 5), (3, 4, 5), (5, 12, 5)]
    assert isinstance(methods[0].inference, pbo.inference.Variational)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FIXTURES / "results-format-1", tmp_path / "stored")


def test_format_1_opens_whole(stored):
    expected, opened = summary(stored), store.Store(stored)
    assert opened.manifest.config == config.load(FIXTURES / "config-format-1.toml", {})
    summarise(pbo.results.load(stored))
    for new, old in zip(summary(stored), expected, strict=True):
        assert new.items() >= old.items()
    _results.plot(stored)
    assert (stored / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_config_of_format_1_finds_the_folder_that_it_had():
    settings = config.load(FIXTURES / "config-format-1.toml", {})
    manifest = json.loads((FIXTURES / "results-format-1/experiment.json").read_text())
    digest = hashlib.sha256(json.dumps(manifest["config"], sort_keys=True).encode()).hexdigest()
    assert store.default_folder(settings).name == f"hartmann3-anchors-{digest[:8]}"


def warnings_of(stored, was, now):
    """If the folder's `bold` on `branin` was one method, and the command's is another."""
    opened = store.Store(stored)
    asked = copy.deepcopy(opened.manifest)
    opened.manifest.methods["branin/bold"], asked.methods["branin/bold"] = was, now
    return opened.joined(asked)[1]


def test_results_of_the_earlier_default_are_not_resumed_in_silence(stored):
    def described(name):
        work, _ = jobs.build(config.parse({"problems": ["branin"], "methods": [name]}))
        return work[0].described

    opened = store.Store(stored)
    work, problems = jobs.build(opened.manifest.config)
    methods = {key_of(job.pair): job.described for job in work}
    assert not opened.joined(Manifest.of(opened.manifest.config, problems, methods))[1]
    was, now = described("sharpened-kg"), described("default")
    assert not warnings_of(stored, was, described("sharpened-kg"))
    assert "these are the old results" in warnings_of(stored, was, now)[0]
    (stored / "traces/branin/bold/seed-0001.npz").unlink()
    with pytest.raises(ValueError, match=r"now `sharpened-kg`.*cannot be resumed"):
        warnings_of(stored, was, now)
    with pytest.raises(ValueError, match=r"was begun with jaxpbo 0\.1\.0"):
        warnings_of(stored, was, was)


@pytest.mark.parametrize("options", [{}, {"kernel": "matern52"}])
def test_nor_are_those_of_a_default_with_other_priors_or_starts(stored, options):
    method = pbo.methods.get("default", [[0, 0], [1, 1]], **options)
    before, now = jobs.describe(method), jobs.describe(method)
    before["search"]["type"] = "Search"  # as commit 1bbfc4b wrote it
    (warning,) = warnings_of(stored, before, now)
    assert warning.endswith("another recipe; these are the old results")
    (stored / "traces/branin/bold/seed-0001.npz").unlink()
    with pytest.raises(ValueError, match="another recipe, so it cannot be resumed"):
        warnings_of(stored, before, now)


def test_other_damaged_and_newer_results(fails, stored):
    before = contents(stored)
    assert "differs in rounds" in fails(
        "run", FIXTURES / "config-format-1.toml", "--rounds", 9, "--out", stored
    )
    assert contents(stored) == before

    opened = store.Store(stored)
    path = stored / "traces" / "branin" / "random" / "seed-0001.npz"
    path.write_bytes(path.read_bytes()[:200])
    assert opened.missing(("branin", "random"), range(2)) == [1]

    manifest = stored / "experiment.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    assert "newer jaxpbo" in fails("plot", stored)
    manifest.write_text("{")
    assert "damaged" in fails("plot", stored)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    files.write(tmp_path / "a", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"could not write .*No space"):
        files.write(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
