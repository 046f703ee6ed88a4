"""Go through a study of each kind in a browser, and draw the pictures of the docs.

It needs the extras `dev` and `web`, and `chromium` on PATH. Simulated people give the answers.
"""

import argparse
import contextlib
import io
import math
import random
import runpy
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

import jaxpbo as pbo
from jaxpbo.study.storage._settings import read_space

ROOT, S = Path(__file__).parents[1], pbo.space
PHONE, DESKTOP = {"width": 375, "height": 667}, {"width": 1000, "height": 640}
Taste = Callable[[dict[str, Any]], float]


class Tour:
    def __init__(self, browser: Browser, folder: Path, docs: Path, others: Path | None) -> None:
        self.browser, self.folder, self.docs, self.others = browser, folder, docs, others

    def example(self, name: str) -> tuple[pbo.Study, Any]:
        space, arguments = read_space(ROOT / f"examples/{name}.toml")
        study = pbo.Study.create(self.folder / f"{name}.db", space, **arguments)
        return study, runpy.run_path(str(ROOT / f"examples/{name}.py"))["render"]

    def open(self, address: str, touch: bool = False) -> Page:
        page = self.browser.new_page(viewport=DESKTOP, has_touch=touch)
        page.set_default_timeout(300_000)
        page.goto(address)
        return ready(page)

    def look(self, page: Page, name: str, doc: str | None = None) -> None:
        """The whole page at both sizes, once its results are up to date."""
        page.wait_for_selector("#freshness.stale", state="detached")
        if doc:
            save(whole(page, DESKTOP), self.docs / doc)
        for kind, size in (("phone", PHONE), ("desktop", DESKTOP)) if self.others else ():
            save(whole(page, size), self.others / f"{name}-{kind}.png")


@contextlib.contextmanager
def served(study: pbo.Study, *render: Any, **how: Any) -> Iterator[str]:
    page = study.serve(*render, port=0, **how)  # it returns, since Playwright runs an event loop
    try:
        yield page.url
    finally:
        page.stop()


def ready(page: Page) -> Page:
    page.wait_for_selector("body[data-phase=ready]")
    return page


def press(page: Page, name: str) -> None:
    page.get_by_role("button", name=name).first.click()
    ready(page)


def answer(page: Page, study: pbo.Study, taste: Taste, times: int, rater: Any = None) -> None:
    for _ in range(times):
        worth = [*map(taste, study.ask(rater=rater).options)]
        press(page, f"Choose {'ABCD'[np.argmax(worth)]}")


def seen(page: Page) -> Image.Image:
    page.mouse.move(0, 0)
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def whole(page: Page, size: dict[str, int]) -> Image.Image:
    page.set_viewport_size(size)
    page.set_viewport_size(size | {"height": page.evaluate("document.body.scrollHeight")})
    page.set_viewport_size(size | {"height": page.evaluate("document.body.scrollHeight")})
    image = seen(page)
    page.set_viewport_size(DESKTOP)
    return image


def save(image: Image.Image, path: Path) -> None:
    image.save(path, optimize=True)


def pictures(tour: Tour) -> None:
    def taste(o: dict[str, Any]) -> float:
        hues = ((o["sky"] - 275) / 60) ** 2 + ((o["horizon"] - 5) / 45) ** 2
        return -hues - ((o["vividness"] - 0.75) / 0.3) ** 2 - ((o["light"] - 0.4) / 0.2) ** 2

    study, render = tour.example("sunset")
    with served(study, render) as address:
        answer(page := tour.open(address), study, taste, 22)
        tour.look(page, "pictures", "study.png")


def latents(tour: Tour) -> None:
    def taste(option: dict[str, Any]) -> float:
        picture = render({"z": np.array(option["z"])})
        return float(np.mean(picture[..., 0] - picture[..., 2]))

    study, render = tour.example("flower")
    with served(study, render) as address:
        answer(page := tour.open(address), study, taste, 4)
        page.set_viewport_size(DESKTOP | {"height": 600})
        save(seen(page), tour.docs / "flower.png")
        press(page, "Rank them all")
        press(page, "Put C 1st")
        tour.look(page, "latents")


def sounds(tour: Tour) -> None:
    def render(option: dict[str, Any]) -> tuple[int, np.ndarray]:
        phase = 2 * np.pi * 220 * np.arange(20 * 16_000) / 16_000
        return 16_000, 0.1 * sum(np.sin(k * phase) / k ** option["roll-off"] for k in range(1, 9))

    space, prompt = {"roll-off": S.Float(0.5, 3)}, "Which tone sounds warmer?"
    study = pbo.Study.create(tour.folder / "tones.db", space, prompt=prompt, quota=5)
    with served(study, render, blind=True) as address:
        answer(page := tour.open(address), study, lambda o: o["roll-off"], 3)
        press(page, "Play")
        tour.look(page, "sounds")
        answer(page, study, lambda o: o["roll-off"], 2)
        tour.look(page, "sounds-end")


def texts(tour: Tour) -> None:
    order = ["mistaken", "rambling", "textbook", "short", "steps", "story", "experiment", "kitchen"]
    replies, rng = S.Catalogue.from_csv(ROOT / "examples/replies.csv"), random.Random(0)
    prompt = "Which explains better to a child why bread rises?"
    study = pbo.Study.create(
        tour.folder / "replies.db", replies, aim="order", prompt=prompt, quota=20
    )
    links = {name: study.invite(name) for name in ("r1", "r2", "r3", "r4")}

    def taste(option: dict[str, Any]) -> float:
        return rng.gauss(order.index(option["id"]), 1)

    with served(study, blind=True) as address:
        owner, base = tour.open(address), address.partition("?")[0]
        tour.look(owner, "panel-start")
        for name, times in (("r1", 20), ("r2", 20), ("r3", 14)):
            page = tour.open(f"{base}rater/#{links[name]}", touch=True)
            answer(page, study, taste, times, name)
        tour.look(page, "texts")
        page.set_viewport_size(PHONE)
        views = [seen(page)]
        page.evaluate("scrollTo(0, document.body.scrollHeight)")
        views.append(seen(page))
        owner.wait_for_selector("text=54 answers so far")
        tour.look(owner, "panel", "panel.png")
        answer(page, study, taste, 6, "r3")
        strip = Image.new("RGB", (3 * PHONE["width"] + 48, PHONE["height"]), "white")
        for i, view in enumerate([*views, seen(page)]):
            strip.paste(view, (i * (PHONE["width"] + 24), 0))
        save(strip, tour.docs / "rater.png")


def recipe(tour: Tour) -> None:
    def taste(loaf: dict[str, Any]) -> float:
        return -(((loaf["rye"] - 20) / 8) ** 2) - ((loaf["water"] - 43) / 5) ** 2

    space = {"wheat": S.Float(10, 70), "rye": S.Float(0, 40), "water": S.Float(30, 50)}
    how = {"start": {"wheat": 55, "rye": 8, "water": 37}, "prompt": "Which loaf tastes better?"}
    rules = ["wheat + rye + water == 100"]
    study = pbo.Study.create(tour.folder / "loaf.db", space, constraints=rules, reuse=True, **how)
    with served(study) as address:
        tour.look(page := tour.open(address), "recipe-start")
        page.locator("#batch").fill("3")
        press(page, "Suggest")
        answer(page, study, taste, 1)
        new = study.ask().samples.index(max(study.ask().samples))
        press(page, f"Did not work: {'AB'[new]}")
        tour.look(page, "recipe-failure")
        press(page, f"{'BA'[new]} worked")
        answer(page, study, taste, study.needs.questions)
        tour.look(page, "recipe-done")
        press(page, "Suggest")
        tour.look(page, "recipe")
        box = page.locator("#lab").bounding_box()
        picture = whole(page, DESKTOP)
        save(
            picture.crop((0, 0, picture.width, int(box["y"] + box["height"]) + 12)),
            tour.docs / "samples.png",
        )


def outcomes(tour: Tour) -> None:
    def run(heat: float, minutes: int) -> dict[str, float]:
        speed, hours = math.exp((heat - 100) / 40), minutes / 60
        found = 95 - 95 * math.exp(-2 * hours * speed), 150 * hours * speed**2
        return {"yield": round(found[0], 1), "impurity": round(found[1])}

    space = {"heat": S.Float(60, 140), "minutes": S.Int(10, 120)}
    measured = {"yield": {"better": "higher", "unit": "%"}, "impurity": "lower"}
    study = pbo.Study.create(tour.folder / "reaction.db", space, outcomes=measured)
    with served(study) as address:
        tour.look(page := tour.open(address), "outcomes-start")
        for day in range(3):
            press(page, "Suggest")
            tour.look(page, f"outcomes-day-{day}")
            for need in study.needs.make:
                study.observe(need.id, run(**need.params))
            page.wait_for_selector("text=This batch is done")
            answer(page, study, lambda y: y["yield"] - y["impurity"] / 10, 3)
        tour.look(page, "outcomes")


def main() -> None:
    kinds = {own.__name__: own for own in (pictures, latents, sounds, texts, recipe, outcomes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(kinds), help=", ".join(kinds))
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    parser.add_argument("--others", type=Path, help="a folder for every step, at both sizes")
    args = parser.parse_args()
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for kind in args.kinds:
            kinds[kind](Tour(browser, Path(folder), args.docs, args.others))


if __name__ == "__main__":
    main()
