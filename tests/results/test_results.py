"""A folder as arrays, tables, tests and figures."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from folders import folder_of
from helpers import FIXTURES, compiled_latex
from scipy import stats

import jaxpbo as pbo
from jaxpbo.cli import _report, _results
from jaxpbo.results import _summary

ODD = ["=1+1", r"50% & $x^2$ _a_ {b} \input{c} #1 ~", "[x](y) | <b>*", "_σ -- 1\x1b[31m"]


@pytest.fixture(scope="module")
def regrets():
    rng, shifts = np.random.default_rng(0), {"a": 0, "twin": 0, "poor": 0.5}
    shared = rng.uniform(0, 3, (2, 10, 1))  # which only pairing takes out
    return {
        (problem, method): shared[i] + shift + rng.uniform(0, 0.1, (10, 3))
        for i, problem in enumerate("pq")
        for method, shift in shifts.items()
    }


@pytest.fixture(scope="module")
def results(tmp_path_factory, regrets):
    return pbo.results.load(folder_of(tmp_path_factory.mktemp("results"), regrets))


def test_arrays_and_the_tidy_table(results, regrets):
    assert (results.problems, results.methods) == (("p", "q"), ("a", "twin", "poor"))
    np.testing.assert_allclose(results.traces("q", "twin")["regret"], regrets["q", "twin"])
    every = pd.DataFrame(results.table(rounds=True))
    assert len(every) == 180
    for row in every.sample(20, random_state=0).itertuples():
        assert row.regret == pytest.approx(
            regrets[row.problem, row.method][row.seed, row.round - 1]
        )
    last = pd.DataFrame(results.table())
    assert last.equals(every[every["round"] == 3].reset_index(drop=True))
    medians = last.groupby(["problem", "method"], sort=False).regret.median()
    np.testing.assert_allclose(results.summary(average="median")["regret"], medians)


def test_a_paired_difference_is_found_that_the_means_hide(results, regrets):
    assert stats.ttest_ind(regrets["p", "poor"][:, 0], regrets["p", "a"][:, 0]).pvalue > 0.05
    table = results.compare("a", round=1)
    assert [*table["problem"]] == ["p", "p", "q", "q", "all, by rank", "all, by rank"]
    assert [*table["verdict"]] == ["within noise", "worse"] * 3
    assert table["low"][1] < np.mean(regrets["p", "poor"] - regrets["p", "a"]) < table["high"][1]
    np.testing.assert_allclose(table["corrected_p"], stats.false_discovery_control(table["p"]))
    assert {*results.compare("poor", average="median")["verdict"]} == {"better"}
    assert len(results.compare()["p"]) == 9
    assert results.ranks()["method"][-1] == "poor" and results.ranks()["rank"][-1] == 3


def test_the_summary_says_that_ten_times_the_mean_can_be_noise(tmp_path, capsys):
    good = np.random.default_rng(0).uniform(0.005, 0.015, (3, 12))
    good[1, 3], good[2] = 1.2, good[2] + 0.02
    cells = dict(zip([("p", "a"), ("p", "unlucky"), ("p", "poor")], good, strict=True))
    results = pbo.results.load(folder_of(tmp_path, cells))
    _report.table(_summary.summarise(results), _summary.verdicts(results))
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert (
        " best " in lines["a"] and "within noise" in lines["unlucky"] and "worse" in lines["poor"]
    )


def test_unfinished_seeds_are_named_and_not_mispaired(tmp_path):
    base = np.arange(9.0)
    gaps = {("p", "a"): np.where(base == 2, np.nan, base), ("p", "b"): (base + 0.5)[:8]}
    with pytest.warns(UserWarning, match="11 of the 36 runs"):
        results = pbo.results.load(folder_of(tmp_path, gaps | {("q", "a"): base}))
    with pytest.warns(UserWarning) as caught:
        table = results.compare()
    assert "only the seeds that every" in str(caught[0].message)
    assert "the ranks leave out q" in str(caught[1].message)
    assert (table["seeds"][0], table["low"][0], table["high"][0]) == (7, 0.5, 0.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: r.compare("b"), "unknown baseline"),
        (lambda r: r.compare(metric="risk_regret"), "unknown metric"),
        (lambda r: r.compare(level=5), "level must be below"),
        (lambda r: r.summary(round=4), "p has only 3"),
        (lambda r: r.summary(round=0), "at least 1"),
        (lambda r: r.summary(average="mode"), "unknown average"),
        (lambda r: r.traces("p", "twins"), "did you mean 'twin'"),
        (lambda r: r.table().save("a.xlsx"), r"must end in \.md"),
        (lambda r: r.plot("a.gif"), r"must end in \.pdf"),
    ],
)
def test_bad_arguments(results, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(results)


def test_a_regret_that_is_no_number_is_not_averaged(tmp_path):
    results = pbo.results.load(folder_of(tmp_path, {("p", "a"): np.array([[1, 1], [1, np.nan]])}))
    with pytest.raises(ValueError, match="no finite regret in seed 1"):
        results.summary()
    with pytest.raises(ValueError, match="no two methods"):
        results.compare(round=1)


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    rng = np.random.default_rng(0)
    cells = {(ODD[2], label): 1e-6 * rng.random((3, 2)) for label in ODD}
    return pbo.results.load(folder_of(tmp_path_factory.mktemp("odd"), cells))


def test_labels_stay_text(odd, tmp_path, capsys):
    from markdown_it import MarkdownIt

    table, shown = odd.summary(), [label.replace("\x1b", r"\x1b") for label in ODD]
    page = ElementTree.fromstring(MarkdownIt("js-default").render(table.to_markdown()))
    assert [row[1].text for row in page.iterfind("tbody/tr")] == shown
    rows = [*csv.DictReader(io.StringIO(table.to_csv()))]
    assert [row["method"] for row in rows] == ["'=1+1", *shown[1:]]
    assert [float(row["regret"]) for row in rows] == [*table["regret"]]
    assert r"50\% \& \$x\textasciicircum{}2\$ \_a\_ \{b\} \textbackslash{}input" in table.to_latex()
    texts = odd.plot(tmp_path / "a.svg", metric="regret").legends[0].get_texts()
    assert [text.get_text() for text in texts] == shown and not texts[1].get_parse_math()
    _results.compare(odd.folder, out=tmp_path / "a.md")
    assert "\x1b" not in capsys.readouterr().out + (tmp_path / "a.md").read_text()


@pytest.mark.slow
def test_odd_labels_compile_in_latex(odd, tmp_path):
    body = odd.compare().to_latex()
    paper = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    assert compiled_latex(tmp_path, paper).startswith(b"%PDF")


def test_a_figure_draws_means_or_medians(results, regrets, tmp_path):
    for average in ("mean", "median"):
        figure = results.plot(tmp_path / "a.pdf", metric="regret", average=average)
        expected = getattr(np, average)(regrets["q", "poor"], axis=0)
        np.testing.assert_allclose(figure.axes[1].lines[2].get_ydata(), expected)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["results-format-1", "results-format-2"])
def test_each_format_gives_what_its_summary_holds(name):
    stored, results = (
        pd.read_csv(FIXTURES / name / "summary.csv"),
        pbo.results.load(FIXTURES / name),
    )
    np.testing.assert_allclose(results.summary()["regret"], stored.regret_mean, rtol=1e-6)
    risk = results.summary(metric="risk_regret")["risk_regret"]
    np.testing.assert_allclose(risk, stored.risk_regret_mean.dropna(), rtol=1e-6)
