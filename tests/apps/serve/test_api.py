import json

import pytest

from tests.support.rtsp import wait_until
from tests.support.served import configured, pixels

YARD = {"input": "demo", "size": "160x90"}
NAME = 'Süd/"1"'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    (folder / "mine.toml").write_text("strength = 0.1")
    with configured(folder, {"yard": YARD, NAME: YARD | {"strength": 0.5}}) as running:
        yield running


def settings(camera):
    return {key: camera[key] for key in ("preset", "method", "strength", "options")}


def test_a_change_is_answered_listed_and_seen_and_leaves_no_file(server):
    def level():
        return pixels(server.get("/snapshot/yard.jpg").body).mean()

    files, before = set(server.log.parent.iterdir()), level()
    change = {"preset": "cctv", "strength": 0.9, "options": {"brightness": -2}}
    status, camera = server.api("yard", change)
    assert (status, camera["preset"], camera["strength"]) == (200, "cctv", 0.9)
    assert camera["options"]["brightness"] == -2
    wait_until(lambda: level() < 0.7 * before)
    listed = json.loads(server.get("/api/cameras").body)
    assert [(each["name"], each["strength"]) for each in listed] == [("yard", 0.9), (NAME, 0.5)]
    assert settings(server.api("yard", {})[1]) == settings(camera)
    assert server.api("yard", {"preset": "default"})[1]["options"]["brightness"] == 0
    assert set(server.log.parent.iterdir()) == files


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("strength=1", "not JSON"),
        (b"\xff", "not JSON"),
        pytest.param("[" * 4000, "not JSON", id="nested"),
        ("[1]", "give an object"),
        ('{"strength": NaN}', "strength"),
        ({"strength": 40}, "strength is 40"),
        ({"strength": True}, "true or false"),
        ({"strength": None}, "null"),
        ({"strength": 1, "options": {"strength": 0}}, "twice"),
        ({"brightness": 1}, "inside options"),
        ({"options": [1]}, "options"),
        ({"options": {"brightnes": 1}}, "did you mean 'brightness'"),
        ({"options": {"threads": 2}}, "threads"),
        ({"options": {"lookahead": 4}}, "cannot run live"),
        ({"preset": "mine.toml"}, "no preset"),
        ({"preset": "best"}, "cannot run live"),
        ({"preset": "cctv", "strength": 0.1, "options": {"brightness": 9}}, "brightness is 9"),
        ({"preset": "evs", "options": {"brightness": 1}}, "brightness"),
    ],
)
def test_a_bad_change_gets_its_cause_and_changes_nothing(server, change, cause):
    before = settings(server.api(NAME)[1])
    status, answer = server.api(NAME, change)
    assert status == 400
    assert cause in answer["error"]
    assert settings(server.api(NAME)[1]) == before


def test_an_unknown_camera_is_not_found(server):
    assert server.api("yrad", {}) == (404, {"error": "No such camera; did you mean 'yard'?"})


def test_changes_outlive_a_kill_until_that_camera_is_edited(tmp_path):
    top, cameras = 'state = "state.toml"', {"yard": YARD, NAME: YARD}
    with configured(tmp_path, cameras, top=top, wait=False) as server:
        for name in cameras:
            server.api(name, {"preset": "cctv", "options": {"brightness": 0.5}})
            changed = settings(server.api(name, {"strength": 0.4})[1])
    cameras["yard"] = YARD | {"smoothing": 3}
    with configured(tmp_path, cameras, top=top, wait=False) as server:
        assert settings(server.api(NAME)[1]) == changed
        yard = server.api("yard")[1]
    assert (yard["strength"], yard["options"]["smoothing"]) == (1, 3)
