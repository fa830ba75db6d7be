import asyncio
import json

import aiohttp
import numpy as np
import pytest

from tasstream.cli.terminal.tally import Tally
from tasstream.display.board import Board
from tasstream.display.feed import MAX_PAGES
from tasstream.display.listening import listen
from tasstream.display.trends import MAX_ROWS
from tasstream.wire.codec import encode_field
from tests.display.stage import field


async def ask(socket, pixels=(), **more):
    """The head and the rows of the next update."""
    await socket.send_json({"pixels": pixels} | more)
    data = await socket.receive_bytes()
    length = int.from_bytes(data[:4], "little")
    head = json.loads(data[4 : 4 + length])
    rows = np.frombuffer(data, "<f8", np.prod(head["rows"]), 4 + length)
    return head, rows.reshape(head["rows"])


@pytest.fixture
async def served():
    board = Board(lambda: True)
    async with listen(board, "127.0.0.1:0") as url, aiohttp.ClientSession() as session:
        yield board, lambda: session.ws_connect(url + "feed")


async def test_rows_skip_pixels_outside_the_region_or_unsupported_and_are_blank_for_bad_fields(
    served,
):
    board, connect = served
    temperature = np.array([[np.nan, 1000], [2000, 600]])
    async with connect() as page:
        await ask(page, [3, 1])
        board.take_field(field(4, t=9.0, temperature=temperature), {})
        board.take_field(field(5, t=9.5, temperature=temperature, quality="bad"), {})
        board.take_field(field(6, t=10, temperature=temperature, supported=temperature < 700), {})
        head, rows = await ask(page)
    assert head["field"]["seq"] == 6
    expected = [
        [9.0, 4, 2000, 1200, 600, 1000],
        [9.5, 5, *[np.nan] * 4],
        [10, 6, 600, 600, 600, np.nan],
    ]
    np.testing.assert_array_equal(np.delete(rows, 2, axis=1), expected)


async def test_rows_hold_each_quantity_that_is_asked_for(served):
    board, connect = served
    kelvin, gas = np.array([[1000.0, 2000, 300]]), np.array([[0.25, 0.75, 0.0]])
    async with connect() as page:
        await ask(page, [2], quantities=["temperature", "mole_fraction"])
        board.take_field(field(temperature=kelvin, mole_fraction=gas, supported=gas > 0), {})
        _, rows = await ask(page)
    np.testing.assert_array_equal(rows[:, 3:], [[2000, 1500, np.nan, 0.75, 0.5, 0]])


async def test_a_stalled_page_holds_a_bounded_backlog_and_costs_the_others_nothing(served):
    board, connect = served
    small, seen = np.ones((2, 2)), []
    async with connect() as stalled, connect() as lively:
        await asyncio.gather(ask(stalled), ask(lively))
        for start in range(0, 2 * MAX_ROWS, 5000):
            for seq in range(start, start + 5000):
                board.take_field(field(seq, temperature=small), {})
            seen += (await ask(lively))[1][:, 1].tolist()
        head, rows = await ask(stalled)
        while "report" not in head:
            head = (await ask(stalled))[0]
    assert seen == list(range(2 * MAX_ROWS))
    assert len(rows) <= MAX_ROWS
    assert rows[:, 1].tolist() == seen[head["report"]["skipped"] :]


async def test_pages_are_limited_and_one_that_talks_nonsense_frees_its_place(served):
    _, connect = served
    pages = [await connect() for _ in range(MAX_PAGES)]
    with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
        await connect()
    await pages[0].send_str('{"pixels": [-1]}')
    assert (await pages[0].receive()).type is not aiohttp.WSMsgType.BINARY
    pages.append(await connect())
    await asyncio.gather(*(page.close() for page in pages))


@pytest.mark.parametrize(
    ("arrivals", "stale_after_s"),
    [([0], 1.5), ([0, 0.01, 0.02], 1.5), ([0, 2, 4], 6), ([0, 0.01, 60], 1.5), ([0, 60, 120], 30)],
)
def test_a_slow_instrument_is_given_longer_but_one_silence_earns_nothing(arrivals, stale_after_s):
    now = [0]
    board, watched = Board(lambda: True, clock=lambda: now[0]), Tally(lambda: now[0])
    for now[0] in arrivals:
        board.take_field(field(), {})
        watched.take([encode_field(field())])
    assert board.stale_after_s == stale_after_s
    for share in (0.99, 1.01):  # `watch` goes by the same rule
        now[0] = arrivals[-1] + share * stale_after_s
        assert (watched.stopped_for_s is not None) == (share > 1)
