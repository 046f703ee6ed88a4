"""The results of a panel, for its owner and shared with its raters, in a real browser."""

import itertools

import pytest
from pages import TOKEN, serving
from playwright.sync_api import expect
from studies import create

from jaxpbo.space import Catalogue

pytestmark = pytest.mark.slow
FOURTEEN = Catalogue(
    [{"name": f"essay {i}", "text": f"Essay {i}.\n\nIts\nend."} for i in range(14)]
)


def raters(tab):
    return {
        row.locator(".name").text_content(): row.locator("td").all_inner_texts()
        for row in tab.find("#raters tbody tr").all()
    }


def test_the_owner_of_a_blind_panel(tmp_path, visit):
    study, odd = create(tmp_path, FOURTEEN, aim="order", quota=91), "<img src=x onerror=alert(1)>"
    for name in ("ann", "bob", "skips", odd):
        study.invite(name)
    with serving(study, token=TOKEN, blind=True) as port:
        tab = visit(f"{port}/?token={TOKEN}").says("Results", "h1").says("with the first", "main")
        assert tab.key("ArrowLeft").key("t").key("u") and not (study.answers or study.pending)
        names = [item["name"] for item in FOURTEEN.items]
        study.compare(names[:2], ranks=[-1, -1], rater="skips")
        study.compare(names[:2], winner=0, rater="bob")
        tab.says("not settled yet", "#settled").says("up to date", "#freshness")
        assert raters(tab)["bob"] == ["1 of 91", "No figures yet"]
        with tab.holding("results"):
            for turn, pair in enumerate(itertools.combinations(names, 2)):
                for rater in ("ann", "bob"):
                    study.compare(pair[:: 1 - 2 * (turn % 2)], winner=turn % 2, rater=rater)
            tab.says("out of date", "#freshness").says("91 of 91, done", "#raters")
        tab.says("The results are up to date", "#freshness").says("fairly settled", "#settled")
        assert tab.audit().find("#ranking .name").all_text_contents() == names
        assert tab.find("#ranking td.place").all_text_contents() == [f"{i + 1}" for i in range(14)]
        first = "{:.2f} to {:.2f}".format(*study.ranking()[0].interval)
        tab.says(first, "#ranking tbody tr:first-child")
        assert "Stop when" not in tab.find("main").inner_text()
        rows = raters(tab)
        assert rows["skips"] == rows[odd] == ["Not started", "No figures yet"]
        assert rows["ann"][1].startswith("Steady. Agrees with the panel.")
        with tab.page.expect_download() as download:
            tab.find("#download").click()
        study.export_csv(tmp_path / "answers.csv")
        assert download.value.path().read_bytes() == (tmp_path / "answers.csv").read_bytes()


def test_two_raters_who_see_the_results_and_an_owner_who_joins(tmp_path, visit):
    study = create(tmp_path, FOURTEEN, aim="order", initial=9)
    names = ["<img src=x onerror=alert(1)>", "bob"]
    links = [*map(study.invite, names)]
    with serving(study, token=TOKEN, share=True) as port:
        ann, bob = (visit(f"{port}/rater/#{link}").ready(0) for link in links)
        with ann.holding("results"):
            bob.press("Choose A")
            ann.says("Working out the results", "#freshness")
        ann.says("1–0–0", "#ranking").says(names[0], "#who").press("Choose A")
        assert ann.key("u").ready(0) and [a.rater for a in study.answers] == ["bob"]
        bob.key("t")
        ann.says("0–0–1", "#ranking").says("up to date", "#freshness").audit()
        expect(ann.find("#raters")).to_be_empty()
        expect(ann.button("Retire")).to_have_count(0)

        owner = visit(f"{port}/?token={TOKEN}").press("Answer as one more rater").press("Choose A")
        owner.press("Back to the results")
        expect(owner.find("#raters .name")).to_have_text([*names, "Without a name"])
