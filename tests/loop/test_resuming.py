"""Going on from a state, keeping it in a file, and a judge in plain Python."""

import dataclasses
import io
import json
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, KEY

import jaxpbo as pbo
from jaxpbo._tracing import memory

BOUNDS = np.array([[-1.0, 10.0], [1.0, 20.0]])
SAMPLE = FIXTURES / "state-format-1.npz"
JUDGE = pbo.judges.NoiseFree(lambda x: -((x[0] - 0.5) ** 2) - (x[1] - 17) ** 2 / 25)
GO_ON = """
import sys, jax, numpy as np, jaxpbo as pbo
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_compilation_cache_dir", sys.argv[1])
method = pbo.methods.get("default", np.array([[-1.0, 10.0], [1.0, 20.0]]))
judge = pbo.judges.NoiseFree(lambda x: -((x[0] - 0.5) ** 2) - (x[1] - 17) ** 2 / 25)
trace = pbo.optimize(np.zeros(2, "uint32"), method, judge, 6, state=pbo.load("run.npz", method))
pbo.save("run.npz", trace.state)
"""


@pytest.fixture(scope="module")
def method():
    return pbo.methods.get("default", BOUNDS)


def same(a, b):
    return jax.tree.all(jax.tree.map(np.array_equal, a, b))


def in_python(options):
    return int(np.argmin((options[:, 0] - 0.5) ** 2 + (options[:, 1] - 17) ** 2 / 25))


def test_format_1_opens(method, tmp_path):
    state = pbo.load(SAMPLE, method)
    assert state.duels.size == 12 and state.duels.ranks[10:12].tolist() == [[0, 0], [-1, -1]]
    assert state.duels.options[10].tolist() == BOUNDS.tolist() and state._pending.size == 3
    with np.load(SAMPLE) as archive:
        assert state.model.kernel.variance == archive["model.kernel.variance"] != 1
    pbo.save(tmp_path / "again", state)
    assert same(pbo.load(tmp_path / "again", method), state)


def _changed(**changes):
    with np.load(SAMPLE) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"])) | changes.pop("header", {})
    arrays |= {"header": json.dumps(header), **changes}
    np.savez(buffer := io.BytesIO(), **{k: v for k, v in arrays.items() if v is not None})
    return buffer.getvalue()


BAD_FILES = {
    "is empty": lambda: b"",
    "is not a saved state": lambda: b"winner,loser\n",
    "is damaged": lambda: SAMPLE.read_bytes()[:-200],
    "is damaged: .*pickle": lambda: _changed(dropped=np.array(print, object)),
    "is damaged: it counts": lambda: _changed(**{"duels.size": np.int32(999)}),
    "is an archive, but not a state": lambda: _changed(header={"kind": "weights"}),
    "format 2, from a newer": lambda: _changed(header={"format": 2}),
    "lacks sites": lambda: _changed(sites=None),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_with_its_cause(message, method, tmp_path):
    (tmp_path / "a.npz").write_bytes(BAD_FILES[message]())
    with pytest.raises(ValueError, match=message):
        pbo.load(tmp_path / "a.npz", method)


def test_no_damaged_byte_changes_a_state_in_silence(method, tmp_path):
    data, whole, path = SAMPLE.read_bytes(), pbo.load(SAMPLE, method), tmp_path / "a.npz"
    for place in np.random.default_rng(0).integers(len(data), size=150):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x15]) + data[place + 1 :])
        try:
            assert same(pbo.load(path, method), whole)
        except ValueError as error:
            assert str(path) in str(error)


OTHER_METHODS = {
    "other bounds": ("default", BOUNDS * 2, {}),
    "2 options in 2 inputs": ("default", BOUNDS[:, :1], {}),
    "saved in float64": ("default", np.float32(BOUNDS), {}),
    "its kernel was 'Peaked'": ("ep-eubo", BOUNDS, {}),
    "its failures was False": ("default", BOUNDS, {"failures": True}),
    "its context was": ("default", BOUNDS, {"context": [0]}),
}


@pytest.mark.parametrize("message", OTHER_METHODS)
def test_another_methods_file_is_refused(message):
    name, bounds, options = OTHER_METHODS[message]
    with pytest.raises(ValueError, match=message):
        pbo.load(SAMPLE, pbo.methods.get(name, bounds, **options))


def test_save_replaces_only_a_state(method, tmp_path):
    state = pbo.load(SAMPLE, method)
    np.savez(tmp_path / "weights.npz", w=1)
    (tmp_path / "study.db").write_text("SQLite")
    for name in ("weights.npz", "study.db"):
        with pytest.raises(FileExistsError, match="is not replaced"):
            pbo.save(tmp_path / name, state)
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda state: pbo.save(tmp_path / "a", state))(state)


@pytest.mark.slow
def test_a_run_goes_on_in_a_new_process_as_in_memory(method, tmp_path):
    first = pbo.optimize(KEY, method, JUDGE, 2, 2)  # short, since each round amplifies rounding
    pbo.save(tmp_path / "run.npz", first.state)
    cache = jax.config.jax_compilation_cache_dir
    subprocess.run([sys.executable, "-c", GO_ON, cache], cwd=tmp_path, check=True)
    later = pbo.optimize(KEY, method, JUDGE, 6, state=first.state)
    assert same(pbo.load(tmp_path / "run.npz", method), later.state)
    whole = pbo.optimize(KEY, method, JUDGE, 8, 2)
    np.testing.assert_allclose(later.queries, whole.queries[2:], atol=0.02)


@pytest.mark.slow
def test_an_exception_in_a_python_judge_loses_no_answer(method):
    shown = []

    def tiring(options):
        shown.append(options)
        if len(shown) == 6:
            raise KeyboardInterrupt("tired")
        return in_python(options)

    judge = pbo.judges.Python(tiring)
    with pytest.raises(KeyboardInterrupt, match="tired"):
        pbo.optimize(KEY, method, judge, 6, 2)
    assert judge.state.duels.size == judge.duels.size == 5
    trace = pbo.optimize(KEY, method, judge, 3, state=judge.state)
    del shown[5]
    assert type(shown[0]) is np.ndarray and trace.converged.all()
    np.testing.assert_array_equal(trace.state.duels.options[: trace.state.duels.size], shown)

    for answer, error in ((None, TypeError), (2, ValueError)):
        with pytest.raises((error, ValueError), match="answer"):
            pbo.optimize(KEY, method, pbo.judges.Python(lambda _, a=answer: a), 6, 2)


@pytest.mark.slow
def test_under_jit_a_python_judge_is_called_once_a_question():
    method, judge = (
        pbo.methods.get("random", BOUNDS, refit_every=None),
        pbo.judges.Python(in_python),
    )
    trace = jax.jit(lambda key: pbo.optimize(key, method, judge, 5, 2))(KEY)
    np.testing.assert_array_equal(trace.state.duels.options[:7], judge.duels.options)
    np.testing.assert_array_equal(trace.state.duels.ranks[:7], judge.duels.ranks)


def test_the_errors_lead_to_the_python_judge(method):
    with pytest.raises(TypeError, match=r"judges\.Python\(function\)"):
        pbo.optimize(KEY, method, lambda key, options: in_python(np.asarray(options)))
    with pytest.raises(ValueError, match="call optimize for each key"):
        pbo.optimize_seeds(KEY[None], method, pbo.judges.Python(in_python))


@pytest.mark.slow
def test_a_progress_bar_changes_no_result(capsys):
    method, keys = pbo.methods.get("random", BOUNDS, refit_every=None), jax.random.split(KEY, 5)
    shown = pbo.optimize_seeds(keys, method, JUDGE, 3, progress=True)
    assert capsys.readouterr().err.splitlines() == ["seeds: 2/5", "seeds: 4/5", "seeds: 5/5"]
    chex.assert_trees_all_close(shown, pbo.optimize_seeds(keys, method, JUDGE, 3), atol=1e-9)
    with pytest.raises(ValueError, match="progress cannot be shown under jit"):
        jax.jit(lambda keys: pbo.optimize_seeds(keys, method, JUDGE, progress=True))(keys)


def test_a_step_goes_by_the_states_model_until_that_is_swapped():
    quiet, loud = (pbo.methods.get("random", BOUNDS, noise=n, refit_every=None) for n in (0.01, 9))
    state = pbo.init(KEY, quiet, 4)
    swapped = dataclasses.replace(state, model=loud.model)
    for own, method in ((state, quiet), (swapped, loud)):
        assert same(pbo.ask(KEY, loud, own)[1].model.likelihood, method.model.likelihood)


def test_a_model_does_not_lose_its_methods_constraints():
    method = pbo.methods.get("default", BOUNDS, constraints=[lambda x: x[0]])
    with pytest.raises(ValueError, match=r"Pass domain=method\.domain"):
        pbo.Method(method.model, method.inference, method.acquisition)
    assert pbo.Method(method.model, method.inference, None, method.domain).domain.constrained


@pytest.mark.parametrize(
    "files, variables, megabytes",
    [
        ({"": "0::/", "memory.max": 2**28}, {}, 256),
        ({"": "0::/job/step", "job/memory.max": 2**27, "job/step/memory.max": "max"}, {}, 128),
        ({"": "5:cpu:/\n4:memory:/a", "memory/a/memory.limit_in_bytes": 2**26}, {}, 64),
        ({"": "0::/", "memory.max": 2**28}, {"MEM_PER_NODE": "100"}, 100),
        ({"": ""}, {"MEM_PER_NODE": "0", "MEM_PER_CPU": "50", "CPUS_ON_NODE": "3"}, 150),
    ],
)
def test_a_containers_or_a_jobs_memory_counts(files, variables, megabytes, tmp_path, monkeypatch):
    for name, text in files.items():
        path = tmp_path / (f"sys/fs/cgroup/{name}" if name else "proc/self/cgroup")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.available(tmp_path) == megabytes * 2**20


def test_a_simulated_person_multiplies_at_full_precision():
    text = jax.jit(pbo.problems.person("peak", 3, 0).utility).lower(jnp.zeros((4, 3))).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
