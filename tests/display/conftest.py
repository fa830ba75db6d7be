import pytest

from tests.display.browser import launch
from tests.display.stage import staged


@pytest.fixture
def stage():
    with staged() as running:
        yield running


@pytest.fixture(scope="module")  # no wider: Playwright's event loop would block asyncio tests
def browser():
    api = pytest.importorskip("playwright.sync_api")
    api.expect.set_options(timeout=60_000)
    with api.sync_playwright() as playwright:
        try:
            chromium = launch(playwright)
        except api.Error as error:
            if "Executable doesn't exist" not in error.message:
                raise
            pytest.skip("no Chromium; install it, or run `playwright install chromium`")
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A page that may throw no error and load nothing from elsewhere."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(60_000)
    errors, urls = [], []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.context.close()
    assert errors == []
    assert all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in urls)
