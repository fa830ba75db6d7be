"""Starting a real, headless Chromium."""

import os
import shutil

_QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]


def launch(playwright):
    """TASSTREAM_CHROMIUM, else one on the PATH, else Playwright's own."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = os.environ.get("TASSTREAM_CHROMIUM") or next(found, None)
    return playwright.chromium.launch(executable_path=path, args=_QUIET)
