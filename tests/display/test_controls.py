"""Recording, notes and acknowledgements from the page, with a real service."""

import json
import time

import h5py
import pytest

from tasstream import load_instrument, open_result
from tasstream.display.controls import ControlPlan
from tasstream.display.hosting import host_display
from tasstream.errors import UserError
from tasstream.storage.notes import Note, read_notes
from tasstream.wire.messages import Frame
from tests.display.stage import eventually, get
from tests.display.test_live_monitoring import INSTRUMENT, flame
from tests.support import PATIENCE_S, free_port, run, serve

expect = pytest.importorskip("playwright.sync_api").expect

TOKEN = {"Authorization": "Bearer open-sesame"}
WRITES = {"recording": {"on": True}, "notes": {"text": "a"}, "acknowledgements": {"alarm": "hot"}}


def post(port, path, body, **headers):
    headers = {"Content_Type": "application/json"} | headers
    return get(port, f"/api/{path}", "POST", json.dumps(body), **headers)[:2]


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """A service with controls and a token, its port and its folder."""
    folder, port = tmp_path_factory.mktemp("cell"), free_port()
    text = INSTRUMENT.partition("[monitor.alarms.out]")[0]
    (folder / "rig.toml").write_text(f'name = "../burner 3"\n{text}')
    (folder / "token").write_text("open-sesame")
    flags = "--record-folder", folder / "runs", "--http-token-file", folder / "token"
    with serve(
        folder / "rig.toml", *flags, "--max-age-ms", 60_000, http=f"127.0.0.1:{port}"
    ) as served:
        yield served, port, folder


def test_a_test_is_run_from_the_page_and_its_notes_reach_the_result(cell, page):
    served, port, folder = cell
    absorbance, start = flame(load_instrument(folder / "rig.toml")), time.time() - 3600

    def send(seq):
        served.sender.send(Frame("r", seq, start + 100 * seq, absorbance))
        served.client.next_field(PATIENCE_S)

    def note(text):
        page.fill("#note", text)
        page.keyboard.press("Enter")
        expect(page.locator("#history")).to_contain_text(text)
        expect(page.locator("#note")).to_have_value("")

    send(0)
    page.goto(f"http://127.0.0.1:{port}/?token=open-sesame")
    note("too early")
    page.click("#record")
    expect(page.locator("#record")).to_have_text("■ Stop")
    send(1)
    note("φ = 0.8 <b>lean</b>")
    send(2)
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#alerts")).to_contain_text("(acknowledged)")
    assert served.wait_for("note", lambda said: said["kind"] != "note")["text"] == "hot"
    assert served.wait_for("status")["acknowledged"] == ["hot"]
    assert post(port, "acknowledgements", {"alarm": "hot"}, **TOKEN)[0] == 409
    page.click("#record")
    expect(page.locator("#notes")).to_contain_text(".h5: 2 frames")
    send(3)
    page.reload()
    expect(page.locator("#alerts")).to_contain_text("(acknowledged)")
    expect(page.locator("#record")).to_have_text("● Record")

    (recording,) = (folder / "runs").iterdir()
    assert recording.name.startswith("burner-3_20")
    with h5py.File(recording) as file:
        assert (file["seq"][:].tolist(), file.attrs["complete"]) == ([1, 2], 1)
    assert run("reconstruct", recording, "-o", folder / "out.h5").returncode == 0
    assert open_result(folder / "out.h5").notes == read_notes([recording]) == [
        Note(pytest.approx(start + 140, abs=40), "φ = 0.8 <b>lean</b>"),
        Note(pytest.approx(start + 240, abs=40), "hot", "acknowledgement"),
    ]  # fmt: skip

    (folder / "runs").rename(folder / "moved")
    page.click("#record")
    expect(page.locator("#refusal")).to_contain_text("runs")
    (folder / "moved").rename(folder / "runs")


def test_writing_needs_the_token_our_origin_and_json_and_takes_no_path(cell):
    _, port, folder = cell
    before = set(folder.rglob("*"))
    for path, body in WRITES.items():
        assert post(port, path, body)[0] == 401
        assert post(port, path, body, Origin="http://other.example", **TOKEN)[0] == 403
        assert post(port, path, body, Content_Type="text/plain", **TOKEN)[0] == 415
        assert post(port, path, body | {"file": str(folder / "x.h5")}, **TOKEN)[0] == 400
        assert get(port, f"/api/{path}", **TOKEN)[0] == 405
    for text in ("", "  ", "a" * 301, "\ud800", 5):
        assert post(port, "notes", {"text": text}, **TOKEN)[0] == 400
    assert post(port, "acknowledgements", {"alarm": "none such"}, **TOKEN)[0] == 409
    assert set(folder.rglob("*")) == before

    names = []
    for on in (True, True, False, False, True, False):
        status, answer = post(port, "recording", {"on": on}, **TOKEN)
        assert status == 200
        names.append(json.loads(answer).get("file"))
    assert names[0] == names[1] == names[2] != names[4]
    assert len(set(folder.rglob("*")) - before) == 2
    assert eventually(lambda: post(port, "notes", {"text": "a"}, **TOKEN)[0] == 429)


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("application/x-www-form-urlencoded", b"token=\xff\xfe"),
        ("application/x-www-form-urlencoded; charset=none", b"token=a"),
        ("multipart/form-data", b"token=a"),
        ("multipart/form-data; boundary=b", b"--b\r\n\r\nno name\r\n--b--\r\n"),
        ("multipart/form-data; boundary=b", b"--b\r\nContent-Disposition: form-data"),
    ],
)
def test_a_malformed_sign_in_is_refused(cell, kind, body):
    served, port, _ = cell
    status, text, _ = get(port, "/", "POST", body, Content_Type=kind)
    assert (status in (400, 401), 'name="token"' in text) == (True, True)
    assert "Traceback" not in served.log()


def test_controls_are_off_unless_enabled(stage):
    assert [post(stage.port, *write)[0] for write in WRITES.items()] == [404] * 3


def test_controls_are_refused_on_an_open_network_or_with_no_folder(tmp_path):
    def start(address, folder, *hosts):
        hosting = host_display([], address, hosts=hosts, controls=ControlPlan(folder))
        hosting.__aenter__().send(None)  # it refuses before it first waits

    with pytest.raises(UserError, match="--http-token-file"):
        start("0.0.0.0:0", None)
    with pytest.raises(UserError, match=r"cell3\.lab.*--http-token-file"):
        start("127.0.0.1:0", None, "cell3.lab")
    (tmp_path / "taken").touch()
    with pytest.raises(UserError, match="--record-folder"):
        start("127.0.0.1:0", tmp_path / "taken")
