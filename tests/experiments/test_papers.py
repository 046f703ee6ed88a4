"""The papers' experiments at their quick size, and the statistics that their pages report."""

import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import special, stats

import jaxpbo as pbo
from experiments.papers import sinaga_anchors, sinaga_estimator, wang_nuts
from experiments.papers.index import EXPERIMENTS, named, reproduce
from experiments.papers.lab import Lab

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("paper", ["sinaga", "takeno", "wu", "wang"])
@pytest.mark.slow
def test_every_experiment_writes_its_page(paper, tmp_path):
    lab = Lab(tmp_path / "runs", quick=True)
    for name in (name for name in EXPERIMENTS if name.startswith(paper)):
        text = reproduce(name, lab, tmp_path).read_text()
        assert re.search(r"^\| .* \| -?\d", text, re.MULTILINE), name
        assert "quick size" in text and not re.search(r"\b(nan|inf)\b", text), name
        for picture in re.findall(r"\]\((.*\.png)\)", text):
            with Image.open(tmp_path / picture) as image:
                assert np.asarray(image).std() > 0, picture


def test_the_docs_hold_a_full_page_of_each_experiment():
    assert {path.stem for path in (DOCS / "papers").glob("*.md")} == set(EXPERIMENTS)
    claims = (DOCS / "papers.md").read_text()
    for name in EXPERIMENTS:
        assert f"(papers/{name}.md)" in claims
        assert "quick size" not in (DOCS / "papers" / f"{name}.md").read_text()


def test_default_stands_for_the_comparisons_that_have_it():
    found = named(["default", "wu"])
    assert found == ["sinaga", "sinaga-unit-kernel", "takeno", "wu"]
    assert all("| default |" in (DOCS / "papers" / f"{name}.md").read_text() for name in found)
    assert named([]) == [*EXPERIMENTS]
    with pytest.raises(ValueError, match="no experiment 'wo'"):
        named(["wu", "wo"])


def test_each_figure_of_a_claim_is_on_the_page_that_it_cites():
    rows = [row for row in (DOCS / "papers.md").read_text().splitlines() if "(papers/" in row]
    figure = r"-?[\d.e-]+ ± [\d.e-]*\d"
    for row in rows:
        pages = [(DOCS / page).read_text() for page in re.findall(r"\((papers/.*?\.md)\)", row)]
        quoted = re.findall(figure, row.replace("−", "-"))
        assert set(quoted) <= set(re.findall(figure, "".join(pages))), row


def test_sushi_is_left_out_without_its_files(tmp_path, capsys):
    def names(lab):
        return [problem.name for problem in lab.settings("sinaga").problems]

    assert set(names(Lab(tmp_path, data_dir="data"))) - set(names(Lab(tmp_path))) == {"sushi"}
    assert "Sushi is left out" in capsys.readouterr().err


def test_the_anchor_studies_use_the_shipped_judge_and_the_true_optima():
    for name, (far, optimum) in sinaga_anchors.ENDS.items():
        problem = pbo.problems.get(f"{name}-anchors")
        x = np.random.default_rng(0).normal(far, 0.2, (50, len(far)))
        ours = pbo.noise.AnchorKDE([far], sinaga_anchors.SPREAD, floor=1e-26)
        np.testing.assert_allclose(ours(x), problem.noise(x), rtol=1e-9)
        assert problem.utility(np.array(optimum)) == pytest.approx(problem.optimum, abs=1e-4)


def test_the_estimators_error_against_scipys_kde():
    error, _, bandwidth = sinaga_estimator._trial(0, 20, 1, 1.0)
    rng = np.random.default_rng(0)
    x, anchors = rng.normal(0.5, 1, 500), rng.normal(0.5, 1, 20)
    kde = stats.gaussian_kde(anchors, bandwidth / anchors.std(ddof=1))
    assert error == pytest.approx(np.mean((np.exp(-kde(x)) - np.exp(-stats.norm.pdf(x, 0.5))) ** 2))


def test_the_planes_weights_against_quadrature():
    options = np.random.default_rng(0).uniform(size=(40, 2, 2))
    gaps = options[:, 0] - options[:, 1]
    gaps *= np.sign(gaps @ [1, 2])[:, None]
    sd = options.reshape(-1, 2).std(axis=0)  # the prior is on standardised inputs
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 201)] * 2), axis=-1).reshape(-1, 2)
    logs = special.log_expit(grid @ (gaps / sd).T).sum(axis=1) - (grid**2).sum(axis=1) / 2
    mass = special.softmax(logs)
    covariance = np.cov((grid / sd).T, aweights=mass, ddof=0)

    plane = pbo.bope.NUTS(hidden=(), num_members=1000, warmup=200)
    weights = wang_nuts._weights(wang_nuts._fit(plane, lambda x: x @ [1, 2], (40, 2, 2), 1, 0))
    np.testing.assert_allclose(weights.mean(axis=1), mass @ grid / sd, rtol=0.05)
    exact = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    assert np.corrcoef(weights)[0, 1] == pytest.approx(exact, abs=0.12)
