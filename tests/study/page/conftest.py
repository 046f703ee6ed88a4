"""One browser for each file of tests, and its tabs at a phone's size and at a desktop's."""

import shutil

import pytest

# The page's waits of seconds, such as between its looks at the study, are cut short.
HURRY = """const later = setTimeout;
window.setTimeout = (work, ms, ...rest) => later(work, ms >= 2000 ? ms / 5 : ms, ...rest);"""


@pytest.fixture(scope="module")
def chromium():
    """Not for the session, since Playwright keeps an event loop running in this thread."""
    names = "chromium", "chromium-browser", "google-chrome"
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium on PATH, so the page was not tested in one")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture(params=["phone", "desktop"])
def screen(request):
    return request.param


@pytest.fixture
def visit(chromium, screen):
    """Opens an address in a browser profile of its own, or `beside` a tab. No script may fail."""
    from tabs import SCREENS, Tab

    problems, contexts = [], []

    def opened(address, beside=None, **settings):
        if beside is None:
            contexts.append(chromium.new_context(**SCREENS[screen], **settings))
            contexts[-1].add_init_script(HURRY)
        page = (beside.page.context if beside else contexts[-1]).new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.goto(f"http://127.0.0.1:{address}")
        return Tab(page)

    yield opened
    for context in contexts:
        context.close()
    assert not problems
