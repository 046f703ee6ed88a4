"""Sounds, pictures, a proxy, a restart and wrong addresses, in a real browser."""

import contextlib
import http.server
import threading

import numpy as np
import pytest
from helpers import FIXTURES
from pages import TOKEN, request, serving
from playwright.sync_api import expect
from studies import SWEETS, create
from tabs import ESSAYS

from jaxpbo.space import Catalogue

pytestmark = pytest.mark.slow
SOUNDS = "[...document.querySelectorAll('#options audio')].map(a => [a.paused, a.currentTime])"
SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'


def test_a_blind_listening_test(tmp_path, visit):
    def tone(item):
        return 8000, 0.1 * np.sin(np.arange(240_000) * (1 + item["sugar"]))

    study = create(tmp_path, SWEETS, initial=9)
    with serving(study, tone, blind=True) as port:
        page = (tab := visit(port).ready(0)).page
        tab.press("Play: Option A")
        page.wait_for_function(f"() => {SOUNDS}[0][1] > 0")
        bar = tab.audit().find("#seek").bounding_box()
        assert bar["width"] > 300 and bar["height"] >= 40
        tab.find("#seek").click()
        tab.key("p")
        page.wait_for_function(f"() => !{SOUNDS}[1][0]")
        (paused, left), (_, right) = page.evaluate(SOUNDS)
        assert paused and 14 < left <= right + 0.1 < left + 5
        tab.press("Play: Option A")
        assert [paused for paused, _ in page.evaluate(SOUNDS)] == [False, True]
        assert not study.answers
        tab.key("ArrowRight").ready(1)
        assert study.answers[0].winner == 1 and "sweet" not in page.content()
        expect(tab.find("#results")).to_be_empty()


def test_a_blind_sound_plays_without_its_tags(tmp_path, visit):
    sound, study = FIXTURES / "sounds/tone.mp3", create(tmp_path, SWEETS, initial=9)
    with serving(study, lambda _: sound, blind=True) as port:
        tab = visit(port).ready().press("Play: Option B")
        tab.page.wait_for_function(f"() => {SOUNDS}[1][1] > 0")
        sent = tab.page.request.get(tab.find("audio").last.evaluate("own => own.src")).body()
        assert b"Giveaway" in sound.read_bytes() and b"Giveaway" not in sent


def test_pictures_with_long_names_and_loose_svg(tmp_path, visit):
    heads, items = ("", '<?xml version="1.0"?><!DOCTYPE svg [<!ENTITY ink "teal">]>'), []
    for i, item in enumerate(SWEETS.items):
        svg = f'<svg width="90" height="60"><circle cx="45" cy="30" r="{i + 1}" fill="teal"/></svg>'
        (path := tmp_path / f"{i}.svg").write_text(heads[i % 2] + svg)
        items.append(item | {"name": f"holiday_in_the_mountains_{i:03}", "image": path})
    study = create(tmp_path, Catalogue(items, image="image"), start=items[3]["name"], initial=9)
    with serving(study) as port:
        (tab := visit(port).ready(0)).find(".option img").last.click()
        expect(tab.ready(1).find("#ranking img")).to_have_count(10)
        decode = """async ({src}) => {
            const image = Object.assign(new Image(), {src});
            await image.decode();
            return image.width;
        }"""
        assert [own.evaluate(decode) for own in tab.find("#ranking img").all()] == [90] * 10
        assert {*tab.find("#ranking .name").all_text_contents()} == {i["name"] for i in items}
        assert study.answers[0].winner == 1
        expect(tab.audit().button("Did not work")).to_have_count(0)


def test_answer_tie_undo_reload_and_restart(tmp_path, visit):
    def render(params):
        return SVG if params["dose"] == 1 else f"<script>document.title = 'ran'</script>{params}"

    def shown(answers):
        return tab.ready(answers).find("#options").text_content()

    study = create(tmp_path, initial=9)
    with serving(study, render) as port:
        tab = visit(port, color_scheme="dark").press("Choose B")
        second = shown(1)
        tab.key("t")
        assert shown(2) != second and [a.ranks for a in study.answers] == [(1, 0), (0, 0)]
        tab.key("u")
        assert shown(1) == second and "<script>document.title" in second
        tab.page.reload()
        assert shown(1) == second
        expect(tab.find("#plots svg")).to_have_count(3)
        tab.says("of all there is to gain", "#best").audit()
    tab.page.keyboard.press("ArrowLeft")
    tab.says("does not answer")
    with serving(study, render, port=port):
        assert shown(1) == second
        tab.key("ArrowLeft").ready(2)
    assert [answer.winner for answer in study.answers] == [1, 0] and tab.page.title() != "ran"


@contextlib.contextmanager
def proxy(port):
    """It strips the prefix /lab and rewrites Host, and says nothing of either."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0))) or None
            headers = {k: v for k, v in self.headers.items() if k.lower() != "host"}
            path = self.path[4:] if self.path.startswith("/lab/") else "/none/of/it"
            status, data, reply = request(port, path, body, **headers)
            self.send_response(status)
            for pair in reply.items():
                self.send_header(*pair)
            self.end_headers()
            self.wfile.write(data)

        do_POST = do_GET

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket.listen(64)  # a browser asks for all the modules at once
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def test_behind_a_proxy_with_a_prefix(tmp_path, visit):
    study = create(tmp_path, ESSAYS, initial=9)
    with serving(study, token=TOKEN, blind=True) as port, proxy(port) as outer:
        tab = visit(f"{outer}/lab/?token={TOKEN}").key("1").ready(1)
        assert tab.page.url.endswith("/lab/") and len(study.answers) == 1
        visit(f"{outer}/lab/rater#{study.invite('ann')}").says("ann", "#who").ready(0)


def test_a_wrong_address_says_what_to_do(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    link = study.invite("ann")
    with serving(study, token=TOKEN) as port:
        owner = visit(f"{port}/?token={TOKEN}").ready()
        visit(f"{port}/rater#{link}").ready(0).says("ann", "#who")
        visit(f"{port}/rater/").says("This link is not complete", "h1")
        for path in (f"rater/{link}", f"rater/{link}/"):
            visit(f"{port}/{path}").says("open your link again", "main")
    with serving(study, token=TOKEN[::-1], port=port):
        owner.says("open the address that is printed", "main").page.reload()
        owner.says("open the address that serve printed", "main").audit()


def test_lines_show_in_a_browser_without_light_dark(tmp_path, visit):
    with serving(create(tmp_path, SWEETS, initial=9)) as port:
        assert b"light-dark(" not in request(port, "/page.css")[1]
        border = "own => getComputedStyle(own).borderTop"
        light, dark = (
            visit(port, color_scheme=scheme).ready().find(".option").first.evaluate(border)
            for scheme in ("light", "dark")
        )
        assert light != dark and light.startswith("1px solid") and dark.startswith("1px solid")
