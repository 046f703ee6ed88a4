"""The reference case, and oracles in NumPy that share no code with the library."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import jaxpbo as pbo

FIXTURES = Path(__file__).parent / "fixtures"
REFERENCE = json.loads((FIXTURES / "posteriors.json").read_text())
X = np.array(REFERENCE["test_points"])
KEY = np.array([0, 0], np.uint32)  # an old-style key, which is valid in both precisions


def lapack_batches(lowered):
    """The shapes of the stacks of matrices that are factorised, which can deadlock a CPU."""
    return re.findall(r"@lapack_\w+.*? : \(tensor<((?:\d+x){3,})", lowered.as_text())


def reference_noise(anchors=None):
    given = REFERENCE["noise"]
    anchors = given["anchors"] if anchors is None else anchors
    return pbo.noise.AnchorKDE(anchors, given["bandwidth"], given["scale"])


def reference_model(likelihood=None):
    given = REFERENCE["kernel"]
    kernel = pbo.kernels.Matern52(given["lengthscale"], given["variance"])
    return pbo.Model(kernel, likelihood or pbo.likelihoods.Probit(reference_noise()))


def reference_duels(capacity=None):
    return pbo.Duels.from_pairs(REFERENCE["winners"], REFERENCE["losers"], capacity)


def reference_posterior(inference=None, likelihood=None):
    inference = inference or pbo.inference.EP()
    return pbo.condition(reference_model(likelihood), reference_duels(), inference, KEY)


def uneven_duels(seed, items, answers, skew):
    """Distinct (winner, loser) pairs and their counts. Item i comes up as often as i^-skew."""
    rng = np.random.default_rng(seed)
    utility, shares = rng.choice([0.5, 1, 2, 5]) * rng.normal(size=items), np.arange(1.0, items + 1)
    shown = np.argsort(rng.gumbel(size=(answers, items)) - skew * np.log(shares))[:, -2:]
    felt = utility[shown] @ [1, -1] + rng.normal(size=answers)
    first = (felt > 0) != (rng.random(answers) < 0.02)
    pairs, counts = np.unique(
        np.where(first[:, None], shown, shown[:, ::-1]), axis=0, return_counts=True
    )
    return pairs.astype(float), counts


def matern52(x, y, lengthscale, variance=1.0):
    s = np.sqrt(5) * np.linalg.norm((x[:, None] - y) / lengthscale, axis=-1)
    return variance * (1 + s + s**2 / 3) * np.exp(-s)


def assert_mean(draws, expected, sigmas=5, slack=0.0):
    """The mean over axis 0 of independent draws is `expected`, within standard errors."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    np.testing.assert_array_less(
        np.abs(draws.mean(axis=0) - expected), sigmas * error + slack + 1e-12
    )


def finite_difference(function, x, step=1e-5):
    x = np.asarray(x, float)
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(function(x + h) - function(x - h)) / (2 * step) for h in moves], x.shape)


def compiled_latex(folder, source):
    """The PDF. CI installs LaTeX; elsewhere a test without it says that it is skipped."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on PATH")
    (folder / "paper.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert not done.returncode, done.stdout
    return (folder / "paper.pdf").read_bytes()
