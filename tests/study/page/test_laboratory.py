"""Batches, failures and measured outcomes, in a real browser."""

import itertools

import pytest
from pages import serving
from playwright.sync_api import expect
from studies import SWEETS, create

from jaxpbo.space import Float

pytestmark = pytest.mark.slow


def test_batches_from_the_first_to_the_next(tmp_path, visit):
    study = create(tmp_path, SWEETS, start="sweet 3", reuse=True)
    with serving(study) as port:
        tab = visit(port).ready(0)
        expect(tab.find(".option", has_text="sweet 3")).to_contain_text("Your start")
        for batch in range(2):
            tab.find("#batch").fill("3")
            expect(tab.press("Suggest").find("#make li")).to_have_count(3)
            expect(tab.find("#keep li")).to_have_count(3 * batch)
            expect(tab.find(".note")).to_contain_text(["Sample", "Sample"])
            listed = tab.says("up to 3 questions left", "#lab").find("#lab bdi").all_text_contents()
            for _ in range(3):
                assert {*tab.names()} <= {*listed}
                tab.press("Choose A")
            assert tab.says("This batch is done", "h1") and not study.pending
        tab.says("likely to be the best", "#best").audit().press("Go on without a batch")
        tab.says("up to date", "#freshness").press("Ask about it")
        assert study.best().params["name"] in tab.names()


def test_a_failure_is_saved_at_once_listed_and_taken_back(tmp_path, visit):
    def stored():
        return [(answer.failed, answer.winner) for answer in study.answers]

    study = create(tmp_path, SWEETS, start="sweet 3", reuse=True)
    with serving(study) as port:
        names = (tab := visit(port).ready(0)).names()
        tab.press("Did not work: A").says(f"Saved: A ({names[0]}) did not work.")
        assert stored() == [((0,), 1)] and tab.says(names[0], "#failed")
        tab.page.reload()
        expect(tab.ready().audit().find(".option.broken .pick")).to_be_disabled()
        assert tab.press("Did not work: B") and stored() == [((0, 1), None)]
        assert tab.press("Undo").names() == names and stored() == [((0,), 1)]
        assert tab.press("B worked").names() != names and stored() == [((0,), 1)]
        gone = tab.names()[0]
        assert gone not in tab.press("Retire: A").names() and study.retired[0]["name"] == gone
        assert tab.press("Bring back") and not study.retired


def test_outcomes_from_a_new_study_to_its_plots(tmp_path, visit):
    outcomes = {"purity": {"better": "higher", "unit": "%"}, "waste": "lower"}
    study = create(tmp_path, {"heat": Float(60, 140)}, outcomes=outcomes)
    with serving(study) as port:
        tab = visit(port).says("Choose the first samples", "h1").ready().audit()
        tab.find("#batch").fill("6")
        tab.press("Suggest").says("Measure the samples", "h1")
        tab.says("jaxpbo study observe study.db 1 purity=… waste=…", "#lab")
        expect(tab.find("#make li")).to_have_count(6)
        purities, wastes = (99.86, 99.88, 99.9, 99.92, 99.94), (1, 2, 3, 4, 500)
        for id, (purity, waste) in enumerate(zip(purities, wastes, strict=True), 1):
            study.observe(id, {"purity": purity, "waste": waste})
        study.observe(6, failed=True)
        tab.says("This batch is done", "#lab").says("Sample 6", "#failed")
        expect(tab.find(".option").first).to_contain_text("higher is better")
        expect(tab.find(".option dd").first).to_contain_text("%")
        expect(tab.find(".ahead")).to_have_count(2)
        expect(tab.key("ArrowLeft").find("#plots .dot")).to_have_count(5)
        expect(tab.find("#plots .ring")).to_have_count(1)
        tab.says(f"heat{study.best().params['heat']}", "#best").audit()
        across = tab.find("#plots .across").all_text_contents()
        assert across == ["99.86", "99.88", "99.90", "99.92", "99.94"]
        assert sorted(tab.find("#plots .number").all_text_contents()) == [*"12345"]
        heights = sorted(own.bounding_box()["y"] for own in tab.find("#plots .dot").all())
        assert all(b - a > 10 for a, b in itertools.pairwise(heights))
        tab.says("sample 5, at waste 500", "#plots")
