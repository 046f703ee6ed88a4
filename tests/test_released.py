"""Programs and files from the released commits. Never regenerate these fixtures."""

import hashlib
import importlib
import json

import jax
import numpy as np
import pytest
from helpers import FIXTURES
from surface import PINNED, surface

import jaxpbo as pbo

RELEASES = {"a1bb84b": FIXTURES / "released", "1bbfc4b": FIXTURES / "released-1bbfc4b"}
EXAMPLES = [path for folder in RELEASES.values() for path in sorted(folder.glob("*.example"))]
ONLY_RETURNED = {
    "Posterior",
    "bope.OutcomePosterior",
    "bope.Utility",
}  # they have always needed private arguments
CORRECTED = {"Study.create": {"*rho=10.0": "*rho=0.0"}}  # that default tripled the regret
# Whether this fit finds that grind matters sooner depends on the last bit of the run before it, in
# the releases too: about one in five runs does not. So it gets the duels that 1bbfc4b asked.
BY_CHANCE = "bounds, priors)\nmodel, info = pbo.fit(model, state.duels"


def recorded_duels():
    rows = np.loadtxt(FIXTURES / "guide-duels-1bbfc4b.csv", delimiter=",")
    return pbo.Duels.from_pairs(rows[:, :2], rows[:, 2:], capacity=30)


def breaks(old, new):
    """Whether a call written for the parameters `old` could fail, or mean something else."""
    ordered, now = ([name for name in names if name[0] != "*"] for names in (old, new))
    return now[: len(ordered)] != ordered or not set(old) <= set(new)


def test_todays_surface_is_the_recorded_one():
    assert surface() == json.loads(PINNED.read_text())


@pytest.mark.parametrize("commit", RELEASES)
def test_the_surface_contains_the_released_one(commit):
    today = surface()
    for name, old in json.loads((RELEASES[commit] / "surface.json").read_text()).items():
        old = [CORRECTED.get(name, {}).get(parameter, parameter) for parameter in old]
        assert name in today and not breaks(old, today[name]), name
        if not name.startswith(("the ", "jaxpbo")) and name not in ONLY_RETURNED:
            assert all("=" in added for added in set(today[name]) - set(old)), name


def test_what_counts_as_a_break():
    assert not breaks(["a", "b=1", "*c=2"], ["a", "b=1", "d=0", "*e=0", "*c=2"])
    for new in (["b=1", "a", "*c=2"], ["a", "b=2", "*c=2"], ["a", "b=1"], ["a", "*b=1", "*c=2"]):
        assert breaks(["a", "b=1", "*c=2"], new)


def test_public_modules_are_where_they_were():
    names = {"domain": "Candidates", "duels": "Duels", "model": "Model", "search": "Search"}
    names |= {"posterior": "Posterior", "kernels": "RBF", "likelihoods": "Probit"}
    for module, name in names.items():
        assert hasattr(importlib.import_module(f"jaxpbo.{module}"), name)


@pytest.mark.parametrize("commit", RELEASES)
def test_the_released_fixtures_are_unchanged(commit):
    for line in (RELEASES[commit] / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((FIXTURES / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_released_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = path.read_text()
    assert "assert " in source
    with jax.enable_x64(False):
        source = source.replace(BY_CHANCE, BY_CHANCE.replace("state.duels", "recorded"))
        exec(compile(source, path.name, "exec"), {"recorded": recorded_duels()})
