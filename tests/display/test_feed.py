import asyncio
import json

import aiohttp
import numpy as np
import pytest

from tasstream.cli.terminal.tally import Tally
from tasstream.display.board import Board
from tasstream.display.budget import HEARTBEAT_S, PERIOD_S, Budget
from tasstream.display.bulletin import Bulletin
from tasstream.display.feed import MAX_PAGES
from tasstream.display.kernels import overall
from tasstream.display.listening import listen
from tasstream.display.trends import MAX_ROWS, peak_and_mean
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


async def test_pages_get_their_own_probes_while_others_come_and_change_theirs(served):
    board, connect = served

    def give(seq):
        board.take_field(field(seq, temperature=10.0 * seq + np.arange(4).reshape(2, 2)), {})

    async with connect() as first:
        await ask(first, [3])
        give(1)
        async with connect() as second:
            await ask(second, [2, 0])
            give(2)
            assert (await ask(second, [1]))[1][:, 5:].tolist() == [[22, 20]]
            give(3)
            assert (await ask(second, [1]))[1][:, 5:].tolist() == [[31]]
        give(4)
        assert (await ask(first))[1][:, 5].tolist() == [13, 23, 33, 43]


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
@pytest.mark.parametrize("order", "CF")
def test_the_compiled_peak_and_mean_are_those_of_numpy(dtype, order):
    dice = np.random.default_rng(0)
    maps = dice.normal([[[1000]], [[-9]]], 2, (2, 23, 31)).astype(dtype)
    maps[dice.random(maps.shape) < 0.2] = np.nan
    supported = dice.random((23, 31)) < 0.7
    kelvin, gas = (np.asarray(one, order=order) for one in maps)
    found = overall(field(temperature=kelvin, mole_fraction=gas, supported=supported))
    expected = peak_and_mean(np.where(supported, maps, np.nan).reshape(2, -1))
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-5)
    assert np.isnan(overall(field(supported=np.zeros((20, 30), bool)))["temperature"]).all()


async def test_a_page_that_wants_no_maps_gets_only_a_new_grid_but_every_row(served):
    board, connect = served
    async with connect() as page:
        board.take_field(field(0), {})
        assert (await ask(page, maps=False))[0]["arrays"]
        board.take_field(field(1, quality="degraded"), {})
        head, rows = await ask(page, maps=False)
        assert (head["arrays"], head["withheld"]["quality"], rows[0, 1]) == ({}, "degraded", 1)
        assert (await ask(page))[0]["field"]["seq"] == 1


def updates(budget, pages):
    """For pages that ask again at once, by whether they want maps: when each is due, for 10 s."""
    sent = [[-np.inf] for _ in pages]
    while (at := min(times[-1] for times in sent)) < 10:
        page = [times[-1] for times in sent].index(at)
        sent[page].append(budget.due_at(page, pages[page], at, max(0.0, at) + 0.002))
    return [[at for at in times if 2 <= at < 10] for times in sent]


def test_pages_share_one_budget_at_the_same_moments_and_hidden_ones_take_none():
    idle = [Board(lambda: True)]
    shown = updates(Budget(idle), [True] * 5)
    assert sum(map(len, shown)) == pytest.approx(8 / PERIOD_S, abs=5)
    assert all(times == shown[0] for times in shown)
    counts = [len(times) for times in updates(Budget(idle), [True, False, False])]
    assert counts == pytest.approx([8 / PERIOD_S, 8 / HEARTBEAT_S, 8 / HEARTBEAT_S], abs=1)


@pytest.mark.parametrize(
    ("queued", "average", "period_s"),
    [(99, 100, PERIOD_S), (99, 1, HEARTBEAT_S), (2000, 100, HEARTBEAT_S)],
)
def test_pages_slow_down_for_any_planes_backlog_but_not_for_a_mean_being_filled(
    queued, average, period_s
):
    boards = [Board(lambda: True), Board(lambda: True)]
    boards[1].take_status({"queued": queued, "average": average})
    assert len(updates(Budget(boards), [True])[0]) == pytest.approx(8 / period_s, abs=1)


def test_a_field_and_a_report_are_packed_once_for_all_pages():
    bulletin, one = Bulletin(Board(lambda: True), None), field()
    assert bulletin.field(one) is bulletin.field(one) is not bulletin.field(field())
    assert bulletin.report(0) is bulletin.report(0.1) is not bulletin.report(1)


async def test_a_stalled_page_holds_a_bounded_backlog_while_another_gets_every_row(served):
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
