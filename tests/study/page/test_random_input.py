"""Random clicks, keys and reloads in two tabs, with slow replies: what is stored was confirmed."""

import collections
import random
import re
import time

import pytest
from pages import TOKEN, serving
from studies import SWEETS, create

from jaxpbo.study.page import _routes

pytestmark = pytest.mark.slow
STEPS, FOUR = 45, {"num_options": 4, "initial": 99}
# It reports each confirmation that the page shows, and each action that it sends.
WATCH = """
addEventListener("DOMContentLoaded", async () => {
    const { state, onUpdate } = await import(new URL("state.js", location.href));
    const look = () => {
        const said = document.getElementById("said").textContent;
        if (said) confirmed(state.status.actions, said);
    };
    onUpdate(look);
    look();
});
const plain = fetch;
window.fetch = (address, request) => {
    if (/api.(answer|fail|steer)/.test(address)) sent(window.step);
    return plain(address, request);
};
"""
CENTRE = """(selector) => {
    const target = document.querySelector(selector);
    target?.scrollIntoView({ block: "center" });
    const box = target?.getBoundingClientRect();
    return box?.width ? [box.x + box.width / 2, box.y + box.height / 2] : null;
}"""
OPTION = r"([A-J]) \((sweet \d)\)"


def expected(confirmations, count):
    """The answers that the confirmations add up to, as each one's names, ranks and failures."""
    done, answers, unfinished = [], [], False
    for text in confirmations:
        verb, _, what = text.partition(": ")
        if verb == "Saved":
            done.append(what)
        else:
            assert (verb, what) == ("Undone", done.pop())
    for what in done:
        marked, closing = re.fullmatch(f"{OPTION} did not work.", what), what.startswith("answer")
        if not (marked or closing or "skipped" in what):
            unfinished = False
            continue
        names, _, failed = answers.pop() if unfinished else ({}, None, set())
        names |= {ord(letter) - 65: name for letter, name in re.findall(OPTION, what)}
        failed |= {ord(letter) - 65 for letter, _ in re.findall(f"{OPTION} did not", what)}
        levels = [[ord(c) - 65 for c, _ in re.findall(OPTION, own)] for own in what.split("then")]
        ranks = [0 if "the same" in what else -1] * count
        for place, level in enumerate(levels if re.search("you (chose|ranked)", what) else ()):
            ranks = [place if i in level else rank for i, rank in enumerate(ranks)]
        if count == 2 and (failed or "chose" in what):
            ranks = [-1 if i in failed else 0 if failed else -ranks[i] for i in range(2)]
        answers.append((names, tuple(ranks), failed))
        unfinished = bool(marked) and len(failed) < count
    return answers


@pytest.mark.parametrize(
    ("screen", "seed", "who"),
    [("desktop", 1, "owner"), ("phone", 2, "ann")],
)
def test_what_is_stored_is_what_was_confirmed(tmp_path, visit, monkeypatch, seed, who):
    rng, delays, quick = random.Random(seed), random.Random(seed), _routes._done
    confirmations, requests = {}, collections.Counter()

    def slow(display, action, *rest):
        reply = quick(display, action, *rest)
        time.sleep(delays.choice([0, 0.05, 0.25]) * (action != "status"))
        return reply

    def gesture(tab):
        targets = ["#pick-0", "#pick-1", "#pick-2", "#pick-3", "#tie", "#skip", "#undo", "#undo"]
        targets += ["#fail-0", "#fail-1", "#retire-0"] if who == "owner" else ["#rank", "#pick-0"]
        kind, target = rng.choice(["click", "click", "dblclick", "key"]), rng.choice(targets)
        if kind == "key":
            tab.page.keyboard.press(rng.choice([*"1234tsuur", "ArrowLeft", "Enter"]))
        elif spot := tab.page.evaluate(CENTRE, target):
            getattr(tab.page.mouse, kind)(*spot)

    monkeypatch.setattr(_routes, "_done", slow)
    how = {"start": "sweet 3", "reuse": True} if who == "owner" else FOUR
    study = create(tmp_path, SWEETS, **how)
    path = f"?token={TOKEN}" if who == "owner" else f"rater/#{study.invite(who)}"
    with serving(study, token=TOKEN) as port:
        tabs = [visit(f"{port}/{path}").ready()]
        tabs.append(visit(f"{port}/{path}", beside=tabs[0] if seed % 2 else None).ready())
        for tab in tabs:
            tab.page.expose_function("confirmed", confirmations.setdefault)
            tab.page.expose_function("sent", lambda step: requests.update([step]))
            tab.page.add_init_script(WATCH)
            tab.page.reload()
        tab = tabs[0].ready()
        for step in range(STEPS):
            tab = rng.choice(tabs) if rng.random() < 0.3 else tab
            if (
                reloading := rng.random() < 0.1
            ):  # which would lose the replies that are on their way
                for own in tabs:
                    own.ready()
            elif rng.random() < 0.6:
                tab.ready()
            tab.page.evaluate("step => (window.step = step)", step)
            gesture(tab)
            if reloading:
                tab.page.reload()
                tab.ready()
        for tab in tabs:
            tab.ready().page.reload()
            tab.ready()

    assert sorted(confirmations) == [*range(1, len(confirmations) + 1)] and len(confirmations) > 5
    assert max(requests.values()) == 1
    told = expected(map(confirmations.get, sorted(confirmations)), how.get("num_options", 2))
    for answer, (names, ranks, failed) in zip(study.answers, told, strict=True):
        assert (answer.ranks, {*answer.failed}) == (ranks, failed)
        assert all(answer.options[i]["name"] == name for i, name in names.items())
