"""Sounds, pictures, raters, a proxy and outcomes, in a real browser of a phone's width."""

import contextlib
import http.server
import threading

import numpy as np
import pytest
from pages import TOKEN, request, serving
from playwright.sync_api import expect, sync_playwright
from studies import SWEETS, create

from jaxpbo.space import Catalogue, Float

pytestmark = pytest.mark.slow
SOUNDS = "[...document.querySelectorAll('#options audio')].map(a => [a.paused, a.currentTime])"


@pytest.fixture
def visit(browser):
    """Opens an address in a new tab. No tab may fail, or be wider than the screen."""
    expect.set_options(timeout=120_000)
    problems, pages = [], []
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=browser).new_context(
            viewport={"width": 375, "height": 700}
        )

        def opened(address):
            pages.append(page := context.new_page())
            page.on("pageerror", problems.append)
            page.goto(f"http://127.0.0.1:{address}")
            return page

        yield opened
        assert not problems and all(p.evaluate("document.body.scrollWidth") <= 375 for p in pages)


def settled(page, answers):
    expect(page.locator("#count")).to_contain_text(f"{answers} answered")
    expect(page.locator("#options")).to_have_attribute("aria-busy", "false")


def test_a_blind_listening_test(tmp_path, visit):
    study = create(tmp_path, SWEETS, initial=9)
    with serving(
        study,
        lambda item: (8000, 0.1 * np.sin(np.arange(240_000) * (1 + item["sugar"]))),
        blind=True,
    ) as port:
        settled(page := visit(port), 0)
        page.locator(".player button").first.click()
        page.wait_for_function(f"() => {SOUNDS}[0][1] > 0")
        bar = page.locator("#seek").bounding_box()
        assert bar["width"] > 300 and bar["height"] >= 40
        page.locator("#seek").click()
        page.keyboard.press("p")
        page.wait_for_function(f"() => !{SOUNDS}[1][0]")
        (paused, left), (_, right) = page.evaluate(SOUNDS)
        assert paused and 14 < left <= right + 0.1 < left + 5
        page.locator(".player button").first.click()
        assert [paused for paused, _ in page.evaluate(SOUNDS)] == [
            False,
            True,
        ] and not study.answers
        page.keyboard.press("ArrowRight")
        settled(page, 1)
        assert study.answers[0].winner == 1 and "sweet" not in page.content()
        expect(page.locator("#results")).to_be_hidden()


def test_a_long_wait_says_what_it_is_for(tmp_path, visit):
    with serving(create(tmp_path, SWEETS, initial=9), blind=True) as port:
        settled(page := visit(port), 0)
        held = []
        page.route("**/api/question", lambda route: held.append(route))
        page.locator(".pick").first.click()
        expect(page.locator("#waiting")).to_contain_text("Choosing the next question")
        held[0].continue_()
        settled(page, 1)
        expect(page.locator("#waiting")).to_be_empty()


def test_pictures_with_long_names_and_loose_svg(tmp_path, visit):
    heads = ("", '<?xml version="1.0"?><!DOCTYPE svg [<!ENTITY ink "teal">]>')
    for i in range(30):
        svg = f'<svg width="90" height="60"><circle cx="45" cy="30" r="{i + 1}" fill="teal"/></svg>'
        (tmp_path / f"holiday_in_the_mountains_{i:03}.svg").write_text(heads[i % 2] + svg)
    study = create(tmp_path, Catalogue.from_folder(tmp_path))
    study.compare([item["name"] for item in study.space.items[:2]], winner=0)
    with serving(study) as port:
        settled(page := visit(port), 1)
        expect(page.locator("#plots image")).to_have_count(12)
        sources = page.locator("#plots image").evaluate_all("all => all.map(i => i.href.baseVal)")
        decode = """async src => {
            const image = Object.assign(new Image(), {src});
            await image.decode();
            return image.width;
        }"""
        assert [page.evaluate(decode, source) for source in sources] == [90] * 12
        labels = page.locator("#plots text:has(title)").evaluate_all(
            "all => all.map(t => t.firstChild.data)"
        )
        assert len(set(labels)) == 12


def test_two_raters(tmp_path, visit):
    study, names = create(tmp_path, SWEETS), ["<img src=x onerror=alert(1)>", "bob"]
    links = [*map(study.invite, names)]
    with serving(study, token=TOKEN) as port:
        pages = [visit(f"{port}/rater/#{link}") for link in links]
        for answers in range(3):
            for page in pages:
                settled(page, answers)
                page.locator(".pick").first.click()
        for page in pages:
            settled(page, 3)
        pages[0].keyboard.press("u")
        settled(pages[0], 2)
        assert [a.rater for a in study.answers].count("bob") == 3 and len(study.answers) == 5
        expect(pages[0].locator("#count")).to_contain_text(names[0])
        expect(pages[0].locator("#results")).to_be_hidden()
        study.revoke("bob")
        pages[1].locator(".pick").first.click()
        expect(pages[1].locator("#message")).to_contain_text("revoked")
        expect(visit(f"{port}/?token={TOKEN}").locator("#raters td:first-child")).to_have_text(
            names
        )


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
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def test_behind_a_proxy_with_a_prefix(tmp_path, visit):
    study = create(tmp_path, SWEETS)
    with serving(study, token=TOKEN, blind=True) as port, proxy(port) as outer:
        settled(page := visit(f"{outer}/lab/?token={TOKEN}"), 0)
        page.keyboard.press("1")
        settled(page, 1)
        assert page.url.endswith("/lab/") and len(study.answers) == 1


def test_outcomes_side_by_side_and_their_trade_off(tmp_path, visit):
    outcomes = {"yield": {"better": "higher", "unit": "%"}, "impurity": "lower"}
    study = create(tmp_path, {"heat": Float(60, 140)}, outcomes=outcomes)
    with serving(study) as port:
        expect((page := visit(port)).locator("#message")).to_contain_text("two samples")
        for heat in (70, 90, 130):
            study.observe({"heat": heat}, {"yield": heat / 2, "impurity": heat**2 / 100})
        page.reload()
        settled(page, 0)
        expect(page.locator(".option").first).to_contain_text("higher is better")
        expect(page.locator(".option dd").first).to_contain_text("%")
        expect(page.locator(".ahead")).to_have_count(2)
        page.keyboard.press("ArrowLeft")
        expect(page.locator("#plots .dot")).to_have_count(3)
        expect(page.locator("#plots .ring")).to_have_count(1)
        expect(page.locator("#best")).to_contain_text(f"heat{study.best().params['heat']}")
