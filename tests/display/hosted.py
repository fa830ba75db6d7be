"""Boards that are served from a thread of the test, and fed by it."""

import asyncio
import contextlib
import itertools
import threading
import time
from concurrent.futures import Future

from tasstream.display.board import Board
from tasstream.display.listening import listen
from tests.display.stage import LAYOUT, field
from tests.support import PATIENCE_S


class Hosted:
    def __init__(self, loop):
        self.board = Board(lambda: self.healthy)
        self.healthy, self.playing, self._loop = True, None, loop

    def give(self, method, *arguments):
        self._loop.call_soon_threadsafe(getattr(self.board, f"take_{method}"), *arguments)

    def status(self, **keys):
        self.give("status", {"received": 0, "layout": LAYOUT} | keys)

    def play(self, values=None, late_s=0, **changes):
        """Ten fields a second, with those changes."""
        self.playing = values, late_s, changes

    async def keep_playing(self):
        for seq in itertools.count():
            if self.playing:
                values, late_s, changes = self.playing
                self.board.take_field(
                    field(seq, t=time.time() - late_s, **changes), {"values": values}
                )
            await asyncio.sleep(0.1)


@contextlib.contextmanager
def hosted(count=1):
    """The URL, and a `Hosted` for each plane."""
    started, ended = Future(), threading.Event()

    async def serve():
        planes = [Hosted(asyncio.get_running_loop()) for _ in range(count)]
        players = [asyncio.create_task(plane.keep_playing()) for plane in planes]
        async with listen([plane.board for plane in planes], "127.0.0.1:0") as url:
            started.set_result((url, *planes))
            await asyncio.to_thread(ended.wait)
        for player in players:
            player.cancel()

    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    try:
        yield started.result(PATIENCE_S)
    finally:
        ended.set()
        thread.join()
