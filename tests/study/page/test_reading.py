"""A rater who judges texts, in a real browser."""

import csv

import pytest
from pages import TOKEN, serving
from playwright.sync_api import expect
from studies import SWEETS, create
from tabs import ESSAYS, essay

from jaxpbo.space import Catalogue

pytestmark = pytest.mark.slow


def from_table(folder, rows):
    with (folder / "items.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[*rows[0]], *(row.values() for row in rows)])
    return Catalogue.from_csv(folder / "items.csv", report=print)


def test_a_text_is_the_body_of_its_card_as_it_was_written(tmp_path, visit, screen):
    rows = [i | {f"{c}_id": f"{c}{n}" for c in "abcde"} for n, i in enumerate(ESSAYS.items)]
    study = create(tmp_path, from_table(tmp_path, rows), initial=9)
    with serving(study) as port:
        tab = visit(port).ready(0).audit()
        texts, written = tab.find(".option .text"), {i["name"]: i["text"] for i in ESSAYS.items}
        assert texts.all_inner_texts() == [written[name] for name in tab.names()]
        first, second = (own.bounding_box() for own in texts.all())
        lines = first["height"] / 26
        assert len(texts.first.inner_text().split()) / lines > 5
        assert (first["y"] == second["y"]) == (screen == "desktop")
        expect(tab.button("Did not work")).to_have_count(0)
        expect(tab.find(".text b")).to_have_count(0)


def test_a_blind_rater_from_the_prompt_to_the_thanks(tmp_path, visit):
    prompt = "Which is <i>clearer</i>?\nIgnore the spelling."
    study, replies = create(tmp_path, ESSAYS, initial=9, prompt=prompt, quota=2), []
    link = study.invite("ann")
    with serving(study, token=TOKEN, blind=True) as port:
        tab = visit(f"{port}/rater/#{link}").ready()
        tab.page.on("requestfinished", lambda own: replies.append(own.response().text()))
        expect(tab.find("h1")).to_have_text("Which is <i>clearer</i>?")
        tab.says("Ignore the spelling.", "#instructions").says("0 of 2 answered", "#count").audit()
        texts = [option["text"] for option in study.pending[0].options]
        assert tab.find(".option .text").all_inner_texts() == texts
        labels = tab.page.get_by_role("button").all_inner_texts()
        assert [own.split("\n")[0] for own in labels] == [
            *("Choose A", "Choose B", "About the same", "Skip", "Undo")
        ]
        tab.button("Skip").scroll_into_view_if_needed()
        assert tab.page.evaluate("scrollY") > 100
        assert tab.press("Skip").ready(0).page.evaluate("scrollY") == 0
        tab.press("Choose A").press("Choose B").says("Thank you", "h1").audit()
        assert tab.key("1").ready(2) and len(study.answers) == 3 and not study.pending
        tab.press("Undo").ready(1).press("Choose A").says("Thank you", "h1")
        study.configure(prompt="And now?", quota=3)
        tab.says("And now?", "h1").says("2 of 3 answered", "#count")
        sent = "".join(replies) + tab.page.content()
        assert "sealed" in "".join(replies) and "sweet" not in sent and "sugar" not in sent


def test_long_replies_to_a_shared_question(tmp_path, visit):
    asked = "Describe a town.\n\nKeep it plain.\nUse paragraphs."
    rows = [
        {"id": item["name"], "sugar": item["sugar"], "question": asked, "reply": essay(i, 2600)}
        for i, item in enumerate(SWEETS.items)
    ]
    study = create(tmp_path, from_table(tmp_path, rows), initial=9)
    with pytest.warns(UserWarning, match="shows the texts in"), serving(study, blind=True) as port:
        tab = visit(port).ready(0)
        assert tab.find(".context .text").all_inner_texts() == [asked]
        texts = tab.find(".option .text").all_inner_texts()
        assert texts == [option["reply"] for option in study.pending[0].options]
        assert min(map(len, texts)) > 12_000


def test_a_stopped_server_and_a_revoked_link_are_seen_far_down(tmp_path, visit):
    study = create(tmp_path, ESSAYS, initial=9)
    link = study.invite("ann")
    with serving(study, token=TOKEN, blind=True) as port:
        tab = visit(f"{port}/rater/#{link}").ready(0)
        tab.button("Skip").scroll_into_view_if_needed()
    tab.says("The study cannot be reached", "#problem")
    expect(tab.find("#problem")).to_be_in_viewport(ratio=1)
    expect(tab.audit().button("Choose A")).to_be_disabled()
    with serving(study, token=TOKEN, blind=True, port=port):
        tab.press("Choose A").ready(1).button("Skip").scroll_into_view_if_needed()
        study.revoke("ann")
        tab.says("ask whoever invited you for a new link", "main").audit()
        expect(tab.find("h1")).to_be_in_viewport(ratio=1)
        expect(tab.page.get_by_role("button")).to_have_count(0)
