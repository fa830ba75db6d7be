"""Five pages, one of them stalled, for `pages.py`. Each visitor runs in a process of its own.

The stalled page asks for one update and then for nothing, as a frozen tab does. The server lets
such a page go after a while, so it is replaced often enough that there is always one.
"""

import asyncio
import contextlib
from multiprocessing.synchronize import Event

import aiohttp
from playwright.sync_api import expect, sync_playwright

from tests.display.browser import launch

LIVELY = 4
STALL_S = 25
ASK = {"pixels": [410, 820, 1230], "quantities": ["temperature", "mole_fraction"]}
STALL = """(ask) => {
    window.stalled?.close();
    window.stalled = new WebSocket(new URL("/feed", location.href.replace("http", "ws")));
    stalled.onopen = () => stalled.send(JSON.stringify(ask));
}"""


def in_chromium(url: str, ready: Event, done: Event) -> None:
    with sync_playwright() as playwright, contextlib.closing(launch(playwright)) as browser:
        stalled, *pages = (browser.new_page() for _ in range(LIVELY + 1))
        stalled.goto(url + "healthz")
        for page in pages:
            page.goto(url)
        while not done.is_set():
            stalled.evaluate(STALL, ASK)
            for page in pages:
                expect(page.locator("#state")).to_have_text("Live", timeout=30_000)
            ready.set()
            done.wait(STALL_S)


def without_drawing(url: str, ready: Event, done: Event) -> None:
    async def visit(session: aiohttp.ClientSession, stalls: bool) -> None:
        while not done.is_set():
            async with session.ws_connect(url + "feed") as socket:
                await socket.send_json(ASK)
                if stalls:
                    await asyncio.to_thread(done.wait, STALL_S)
                while not (stalls or done.is_set()):
                    await socket.receive_bytes()
                    await socket.send_json(ASK)
                    ready.set()

    async def visit_all() -> None:
        async with aiohttp.ClientSession() as session:
            await asyncio.gather(*(visit(session, n == LIVELY) for n in range(LIVELY + 1)))

    asyncio.run(visit_all())
