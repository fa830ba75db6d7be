import contextlib
import fcntl
import io
import os
import pty
import select
import signal
import struct
import subprocess
import termios

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from tasstream.cli.terminal.picture import EMBER, Picture
from tasstream.cli.terminal.showing import screen
from tasstream.cli.terminal.tally import Tally
from tasstream.cli.terminal.words import describe
from tasstream.transport.sender import Sender
from tasstream.wire.codec import pack, pack_array
from tests.sim.bench import running
from tests.support import PATIENCE_S, free_endpoint, run

HOT_CORNER = np.array([[500.0, 500, np.nan], [500, 500, 2000]])  # at the highest x and y
ARRAYS = {"temperature": pack_array(HOT_CORNER), "mole_fraction": pack_array(HOT_CORNER / 1e4)}
BODIES = {
    "field": {"run": "a", "seq": 0, "t": 0, **ARRAYS, "quality": "good", "residual": 0, "warm": 1},
    "truth": {"run": "a", "seq": 0, "t": 0, **ARRAYS},
    "frame": {"run": "a", "seq": 0, "t": 0, "absorbance": pack_array(HOT_CORNER)},
    "status": {"name": "cell 3", "received": 9, "dropped": 2, "source_connected": False},
    "alarm": {"name": "hot", "active": True, "text": "over 1900 K"},
}


def message(kind, **changes):
    return pack(kind, BODIES[kind] | changes)


class Watcher:
    def __init__(self):
        self.now = 0.0
        self.tally = Tally(lambda: self.now)

    def hear(self, kind, **changes):
        self.tally.take([message(kind, **changes)])

    def words(self, connected=True):
        return {line.label: line.text for line in describe(self.tally, connected)}

    def draw(self, width=80, height=24, encoding="utf-8"):
        out = io.TextIOWrapper(io.BytesIO(), encoding)
        console = Console(file=out, width=width, height=height, color_system=None)
        console.print(screen(console, "title", describe(self.tally, True), self.tally.newest))
        return out.buffer.getvalue().decode(encoding)


@pytest.fixture
def watcher():
    return Watcher()


def test_rate_and_latency_are_those_of_the_last_two_seconds(watcher):
    for seq in range(600):
        watcher.now += 0.1 if seq < 100 else 0.005
        watcher.hear("field", seq=seq, t=watcher.now - (0.5 if seq < 100 else 0.003))
    words = watcher.words()
    assert (words["rate"], words["latency"]) == ("200.0 fields/s", "3.0 ms (p99 3.0 ms)")
    assert words["field"] == "seq 599 of run a, T 500 to 2000 K, X 0.05 to 0.2"


def test_every_message_is_counted(watcher):
    for name, seq in ("a", 0), ("a", 3), ("a", 3), ("b", 50):
        watcher.hear("field", run=name, seq=seq)
    watcher.hear("field", run="b", seq=51, quality="bad", reasons=["no flame"])
    for parts in [b"topic", message("field")], [pack("other", {})], [b"\xc1"]:
        watcher.tally.take(parts)
    watcher.hear("status")
    words = watcher.words()
    counts = "good 4, missing 2, out of order 1, bad 1, malformed 2, of other types 1"
    assert set(words["seen"].split(", ")) == set(counts.split(", "))
    assert words["service"] == "received 9, dropped 2"
    assert words["quality"] == "bad (residual 0): no flame"


def test_a_late_frame_is_not_counted_as_missing_twice(watcher):
    for seq in (0, 2, 1, 3, 4):
        watcher.hear("frame", seq=seq)
    assert watcher.words()["seen"] == "frames 5, missing 1, out of order 1"


def test_a_count_that_restarts_is_followed(watcher):
    for seq in (500, *range(20), 22):
        watcher.hear("frame", seq=seq)
    assert "missing 2," in watcher.words()["seen"] + ","


def test_a_stream_that_stops_says_so_and_whose_fault_it_is(watcher):
    assert "not connected" in watcher.words(connected=False)["waiting"]
    watcher.hear("field")
    watcher.now = 7
    watcher.hear("status")
    words = watcher.words()
    assert "rate" not in words
    assert words["stopped"].endswith("7 s; the service is up, and its instrument is not connected")


def test_dead_beams_are_named_since_a_narrow_picture_may_skip_them(watcher):
    watcher.hear("frame", absorbance=[[1, None, None], [1, 1, None]], pressure_atm=2)
    assert watcher.words()["frame"].endswith("3 beams, 3 NaN, 2 atm, dead beams [2]")


def test_an_alarm_shows_until_it_clears(watcher):
    watcher.hear("alarm")
    assert watcher.words()["ALARM"] == "hot: over 1900 K"
    watcher.hear("alarm", active=False)
    assert "ALARM" not in watcher.words()
    watcher.hear("status", alarms=[BODIES["alarm"]])  # for whoever joins late
    assert "ALARM" in watcher.words()


def test_text_from_the_stream_stays_text(watcher):
    watcher.hear("field", run="\x1b[2J", reasons=["[bold]x[/] 温度\x1b]0;title\x07"])
    drawn = watcher.draw(encoding="ascii")
    assert "[bold]x[/]" in drawn
    assert not {"\x1b", "\x07"} & set(drawn)


def test_the_highest_y_is_at_the_top_and_nan_is_blank():
    console = Console(file=io.StringIO(), color_system=None)
    console.print(Picture("T", HOT_CORNER, EMBER, columns=3, rows=2))
    assert console.file.getvalue().split("\n")[:4] == ["T", "..@", ".. ", "500  2000"]


@pytest.mark.parametrize("size", [(200, 60), (80, 24), (40, 16), (20, 8)])
@pytest.mark.parametrize("kind", ["field", "frame", "truth"])
def test_the_screen_fits_the_terminal(watcher, kind, size):
    big = pack_array(np.random.default_rng(0).random((32, 200)))
    watcher.hear(kind, temperature=big, mole_fraction=big, absorbance=big)
    lines = watcher.draw(*size).splitlines()
    assert max(map(len, lines)) <= size[0]
    assert ("@" in "".join(lines)) == (size[1] >= 16)
    assert size[1] < 16 or len(lines) <= size[1]


SCALARS = st.floats() | st.integers(-1, 2**63 - 1) | st.text(max_size=5) | st.none()
ANYTHING = SCALARS | st.lists(st.lists(st.floats(), max_size=2), max_size=2) | st.lists(SCALARS)


@pytest.mark.parametrize("kind", BODIES)
@given(data=st.data())
def test_no_message_breaks_the_screen(kind, data):
    changes = data.draw(st.dictionaries(st.sampled_from([*BODIES[kind]]), ANYTHING, max_size=2))
    watcher = Watcher()
    watcher.tally.take([pack(kind, BODIES[kind] | changes)])
    assert watcher.draw().startswith("title")


def test_a_pipe_gets_a_plain_line_a_second():
    with (
        Sender("tcp://127.0.0.1:*") as sender,
        running("watch", sender.endpoint, stdout=subprocess.PIPE, text=True) as process,
    ):
        assert sender.wait_for_subscriber(PATIENCE_S)
        sender.send(message("frame"))
        line = next(line for line in process.stdout if "waiting" not in line)
    assert "seq 0 of run a, 2 features, 3 beams, 1 NaN" in line
    assert "\x1b" not in line


def test_it_ends_after_its_duration_with_nothing_there():
    done = run("watch", free_endpoint(), "--duration-s", 0.1)
    assert done.returncode == 0
    assert "not connected" in done.stdout


def test_a_terminal_gets_colour_and_is_restored_after_ctrl_c():
    def read_until(wanted):
        data = b""
        while wanted not in data:
            assert select.select([ours], [], [], PATIENCE_S)[0], data
            data += os.read(ours, 2**16)
        return data

    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 30, 100, 0, 0))
    env = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "PYTHONUTF8": "1"}
    with contextlib.ExitStack() as stack:
        for descriptor in ours, theirs:
            stack.callback(os.close, descriptor)
        sender = stack.enter_context(Sender("tcp://127.0.0.1:*"))
        process = stack.enter_context(running("watch", sender.endpoint, stdout=theirs, env=env))
        assert sender.wait_for_subscriber(PATIENCE_S)
        sender.send(message("field"))
        hottest = "38;2;{};{};{}".format(*EMBER[-1]).encode()
        assert hottest in read_until(b"T 500 to 2000 K")
        process.send_signal(signal.SIGINT)
        read_until(b"\x1b[?1049l")  # back from the alternate screen
        assert process.wait(PATIENCE_S) == 0
