"""A study's page in a real browser, and what the tests of it share."""

import contextlib
import random
import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from studies import SWEETS

from jaxpbo.space import Catalogue

SCREENS = {
    "phone": {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True},
    "desktop": {"viewport": {"width": 1280, "height": 720}},
}
_SMALL_TARGETS = """() => [...document.querySelectorAll("button, summary, a, label, #seek")]
    .filter((target) => target.checkVisibility())
    .filter((target) => Math.min(target.offsetWidth, target.offsetHeight) < 44)
    .map((target) => target.outerHTML)"""
_WORDS = "the a river of slow morning light and every small town that keeps its own time"


def essay(seed, words):
    rng = random.Random(seed)
    paragraphs = (
        " ".join(rng.choices(_WORDS.split(), k=50)).capitalize() for _ in range(words // 50)
    )
    return ".\n\n".join(paragraphs) + ".\n  <b>Signed</b> & sealed"


# With the shape of SWEETS, whose programs then serve these too.
ESSAYS = Catalogue(
    [item | {"text": essay(i, 200 + 700 * i // 9)} for i, item in enumerate(SWEETS.items)],
    shown=["text"],
)


class Tab:
    def __init__(self, page):
        self.page, self.find = page, page.locator

    def ready(self, answers=None):
        if answers is not None:
            expect(self.find("#count")).to_have_text(re.compile(f"^{answers} "))
        self.page.wait_for_selector("body[data-phase=ready]")
        return self

    def button(self, name, within="body"):
        return self.find(within).get_by_role("button", name=name).first

    def press(self, name, within="body"):
        """It waits for the button to be live, and then for what it did."""
        self.button(name, within).click()
        return self.ready()

    def key(self, key):
        self.ready().page.keyboard.press(key)
        return self.ready()

    def says(self, text, where="#dock"):
        expect(self.find(where)).to_contain_text(text)
        return self

    def names(self):
        return self.find(".option .name").all_text_contents()

    @contextlib.contextmanager
    def holding(self, route):
        """Requests to this route wait for the end of the block."""
        held, released = [], []
        self.page.route(
            f"**/api/{route}", lambda own: own.continue_() if released else held.append(own)
        )
        yield held
        released.append(True)
        for own in held:
            own.continue_()

    def audit(self):
        """It passes axe-core, fits the screen, and has no target too small for a finger."""
        found = Axe().run(self.page)
        assert not found.violations_count, found.generate_report()
        width = self.page.evaluate("document.documentElement.scrollWidth")
        assert width <= self.page.viewport_size["width"]
        assert self.page.evaluate(_SMALL_TARGETS) == []
        return self
