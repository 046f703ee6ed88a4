"""In a real browser, the page stores only what was meant, and takes back the last thing done."""

import pytest
from pages import TOKEN, serving
from playwright.sync_api import expect
from studies import SWEETS, create
from tabs import ESSAYS

pytestmark = pytest.mark.slow


def test_selecting_words_is_no_vote_and_a_double_click_counts_once(tmp_path, visit):
    study = create(tmp_path, ESSAYS, initial=9)
    with serving(study, blind=True) as port:
        tab = visit(port).ready(0)
        box, mouse = tab.find(".option .text").first.bounding_box(), tab.page.mouse
        mouse.move(box["x"] + 5, box["y"] + 10)
        mouse.down()
        mouse.move(box["x"] + 150, box["y"] + 40, steps=3)
        mouse.up()
        assert tab.page.evaluate("getSelection().toString()").strip()
        tab.page.keyboard.press("Shift+ArrowRight")
        mouse.dblclick(box["x"] + 20, box["y"] + 10)
        assert tab.ready(0) and not study.answers
        for count, name in enumerate(("About the same", "Choose B"), 1):
            tab.button(name).dblclick()
            assert tab.ready(count) and len(study.answers) == count
        tab.button("Undo").dblclick()
        tab.ready(1).says("Undone: answer 2, you chose B.")
        tab.find("#undo").dispatch_event("click", {"detail": 2})  # a second click that came late
        assert tab.ready(1) and [answer.ranks for answer in study.answers] == [(0, 0)]


def test_input_meant_for_the_last_question_is_dropped(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, token=TOKEN) as port:
        tab = visit(f"{port}/rater/#{study.invite('ann')}").ready(0)
        old = tab.button("Choose A").element_handle()
        tab.page.evaluate("""() => new MutationObserver((_, self) => {
            if (document.body.dataset.phase !== "settling") return;
            self.disconnect();
            document.getElementById("pick-0").click();
            document.body.dispatchEvent(new KeyboardEvent("keydown", {key: "t", bubbles: true}));
            window.late = true;
        }).observe(document.body, {attributes: true})""")
        with tab.holding("view"):
            tab.button("Choose B").click()
            tab.says("Saved: answer 1").page.keyboard.press("1")
        assert tab.ready(1).page.evaluate("late")
        old.evaluate("button => button.click()")
        assert tab.ready(1) and [answer.winner for answer in study.answers] == [1]


def test_ranking_four_options(tmp_path, visit):
    study = create(tmp_path, SWEETS, num_options=4, initial=9)
    with serving(study, token=TOKEN) as port:
        tab = visit(f"{port}/rater/#{study.invite('ann')}").press("Rank them all")
        tab.press("Put C 1st").press("Put A 2nd").press("Put D 3rd").audit()
        assert not study.answers
        tab.press("Put B 4th").ready(1).says("you ranked C")
        expect(tab.button("Rank them all")).to_have_attribute("aria-pressed", "true")
        tab.press("Put D 1st").press("Put A 2nd").says("Undo clears the last place").press("Undo")
        expect(tab.button("Skip")).to_be_disabled()
        tab.key("2").press("The rest are equal").ready(2)
        assert [answer.ranks for answer in study.answers] == [(1, 3, 0, 2), (2, 1, 2, 0)]


def test_undo_takes_back_a_retirement_and_a_batch(tmp_path, visit):
    study = create(tmp_path, SWEETS, start="sweet 3", reuse=True)
    with serving(study) as port:
        tab = visit(port).press("Choose A").ready(1)
        names, answers = tab.names(), study.answers
        tab.press("Retire: B").says(f"Saved: you retired {names[1]}.").says(names[1], "#retired")
        assert names[1] not in tab.names()
        tab.press("Suggest").says("Saved: you asked for samples 1 to 6.")
        tab.press("Undo").says("Undone: you asked for samples 1 to 6.")
        assert not study.samples and study.retired
        tab.page.reload()
        tab.says(f"Undo takes back: you retired {names[1]}.").press("Undo")
        assert tab.names() == names and not study.retired and study.answers == answers


def test_undo_while_saving_and_while_a_question_loads(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, token=TOKEN) as port:
        tab = visit(f"{port}/rater/#{study.invite('ann')}").press("Choose A").ready(1)
        names = tab.names()
        for route, wait in (("answer", "Saving…"), ("view", "Choosing the next question…")):
            with tab.holding(route):
                tab.button("About the same").click()
                tab.says(wait, "#waiting").button("Undo").click()
            tab.says("Undone: answer 2, you found them about the same.").ready(1)
            expect(tab.find("#waiting")).to_be_empty()
            assert tab.names() == names and [answer.winner for answer in study.answers] == [0]


def test_a_stale_tab_changes_nothing_and_catches_up(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, token=TOKEN) as port:
        first = visit(address := f"{port}/rater/#{study.invite('ann')}").press("Choose A")
        second = visit(address, beside=first).ready(1)
        with first.holding("status"):
            second.press("Choose B").ready(2)
            first.press("Undo").says("changed nothing").says("Undo takes back: answer 2")
            second.press("About the same").ready(3)
            first.press("Choose A").says("That was not saved")
            assert [answer.winner for answer in study.answers] == [0, 1, None]
        second.press("Choose B").ready(4)
        first.ready(4).press("Undo").says("Undone: answer 4, you chose B")
        assert second.ready(3).names() == first.names() and len(study.answers) == 3


def test_an_answer_with_no_reply_is_confirmed_or_asked_again(tmp_path, visit):
    def unanswered(route):
        route.fetch()
        route.abort()

    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, token=TOKEN) as port:
        tab = visit(f"{port}/rater/#{study.invite('ann')}").ready(0)
        tab.page.route("**/api/answer", lambda route: route.abort(), times=1)
        assert tab.key("1").says("was not saved") and not study.answers
        tab.page.route("**/api/answer", unanswered, times=1)
        tab.key("2").says("Saved: answer 1, you chose B").ready(1)
        assert [answer.winner for answer in study.answers] == [1]


@pytest.mark.parametrize("screen", ["desktop"])
def test_by_keyboard_alone(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, token=TOKEN) as port:
        tab = visit(f"{port}/rater/#{study.invite('ann')}").key("Tab").key("Tab")
        expect(tab.button("Choose B")).to_be_focused()
        expect(tab.key("Enter").ready(1).find("h1")).to_be_focused()
        tab.key("Enter").page.get_by_label("Answer with single keys").uncheck()
        assert tab.key("t").ready(1) and [answer.winner for answer in study.answers] == [1]
