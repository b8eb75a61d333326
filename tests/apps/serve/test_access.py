import json
from urllib.parse import quote, urlencode

import pytest

from retinex_stream.apps.serve.access import Access
from retinex_stream.core.errors import OptionError
from tests.support.served import SMALL_DEMO, Served
from tests.support.system import run

TOKEN = "a long token; with & odd=signs"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
VIEW_TOKEN = "another-long-token-to-view"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
GUARDED = [
    "/",
    "/snapshot/demo.jpg",
    "/stream/demo.mjpg",
    "/stream/demo.mp4",
    "/metrics",
    "/socket",
    "/view/demo",
    "/api/cameras",
    "/api/cameras/demo",
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = (
        "--allow-host",
        "cameras.example",
        "--allow-embedding",
        "https://Home.example:8123/",
        "-v",
    )
    folder = tmp_path_factory.mktemp("guarded")
    with Served(
        folder, *SMALL_DEMO, *flags, env={"RETINEX_TOKEN": TOKEN, "RETINEX_VIEW_TOKEN": VIEW_TOKEN}
    ) as server:
        yield server


def status(server, path, headers=None):
    upgrade = UPGRADE if path.startswith("/socket") else {}
    with server.open(path, upgrade | (headers or {})) as response:
        return response.status


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example", "0"])
@pytest.mark.parametrize("token", [None, "", "  "])
def test_any_address_but_loopback_needs_a_token(host, token):
    with pytest.raises(OptionError, match="RETINEX_TOKEN"):
        Access(host, token)


def test_the_command_refuses_to_start_without_a_token(monkeypatch):
    monkeypatch.delenv("RETINEX_TOKEN", raising=False)
    # The input does not exist, so that nothing would listen even if the rule were broken.
    result = run("serve", "missing.mp4", "--host", "0.0.0.0")
    assert result.returncode == 2
    assert "needs a token" in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("path", GUARDED)
def test_the_token_guards_every_picture_and_control(guarded, path):
    assert status(guarded, path) == 401
    assert status(guarded, path, {"Authorization": "Bearer wröng"}) == 401
    assert status(guarded, f"{path}?token=%ff") == 401
    assert status(guarded, path, {"Cookie": f"retinex-{guarded.port}=guess"}) == 401
    assert status(guarded, path, BEARER) in (101, 200)
    assert status(guarded, f"{path}?token={quote(TOKEN)}") in (101, 200, 303)


def test_nothing_tells_the_cameras_names_without_the_token(guarded):
    assert guarded.health() == {"status": "ok"}
    assert "demo" in json.loads(guarded.get("/healthz", BEARER).body)["cameras"]
    assert guarded.get("/snapshot/dem.jpg").status == 401


def test_logging_in_sets_a_cookie_that_scripts_cannot_read(guarded):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    refused = guarded.get("/", form, method="POST", body="token=guess")
    assert refused.status == 401
    assert "Set-Cookie" not in refused.headers
    answer = guarded.get("/", form, method="POST", body=urlencode({"token": TOKEN}))
    cookie = answer.headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert status(guarded, "/snapshot/demo.jpg", {"Cookie": cookie.partition(";")[0]}) == 200


def test_the_token_stays_out_of_the_log(guarded):
    assert status(guarded, f"/metrics?token={quote(TOKEN)}") == 200
    assert status(guarded, "/metrics", {"Authorization": f"Bearer {TOKEN}\x01"}) == 400
    log = guarded.log.read_text()
    assert "signs" not in log
    assert "Traceback" not in log


@pytest.mark.parametrize(
    ("host", "expected"),
    [("cameras.example", 200), ("192.0.2.1:8080", 200), ("other.example", 403), ("[", 403)],
)
def test_without_its_token_the_host_is_an_address_or_a_known_name(guarded, host, expected):
    assert status(guarded, "/healthz", {"Host": host}) == expected


def test_a_valid_token_passes_under_any_name_as_in_docker_compose(guarded):
    host = {"Host": "retinex:8080"}
    assert status(guarded, "/metrics", BEARER | host) == 200
    assert status(guarded, f"/snapshot/demo.jpg?token={VIEW_TOKEN}", host) == 200
    for _ in range(2):
        refused = guarded.get("/metrics?token=guess", host)
    assert (refused.status, b"--allow-host retinex" in refused.body) == (403, True)
    assert guarded.log.read_text().count("--allow-host retinex") == 1


def test_the_view_token_shows_everything_and_changes_nothing(guarded):
    def change(query, headers=None):
        body = '{"strength": 0.25}'
        return guarded.get(f"/api/cameras/demo{query}", headers, method="PATCH", body=body).status

    def cookie(token):
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        answer = guarded.get("/", form, method="POST", body=urlencode({"token": token}))
        return {"Cookie": answer.headers["Set-Cookie"].partition(";")[0]}

    for path in GUARDED:
        assert status(guarded, f"{path}?token={VIEW_TOKEN}") in (101, 200)
    assert change("") == 401
    assert change(f"?token={VIEW_TOKEN}") == change("", cookie(VIEW_TOKEN)) == 403
    assert change(f"?token={VIEW_TOKEN}", cookie(TOKEN)) == 403
    assert change("", BEARER | {"Origin": "https://home.example:8123"}) == 403
    assert json.loads(guarded.get("/api/cameras/demo", BEARER).body)["strength"] == 1
    assert change("", cookie(TOKEN)) == 200


def test_the_two_tokens_must_differ():
    with pytest.raises(OptionError, match="give each its own"):
        Access("127.0.0.1", TOKEN, view_token=f" {TOKEN}")


@pytest.mark.parametrize("path", ["/", "/view/demo"])
def test_only_the_sites_that_were_given_may_frame_the_page(guarded, path):
    policy = guarded.get(path, BEARER).headers["Content-Security-Policy"]
    assert policy.endswith("frame-ancestors https://home.example:8123")
    assert Access("127.0.0.1", None).frame_ancestors == "'none'"


@pytest.mark.parametrize(
    "site", ["*", "home.example", "https://*.example", "https://a/card", "https://a; script-src *"]
)
def test_a_site_to_embed_in_is_one_origin(site):
    with pytest.raises(OptionError, match=r"such as https://home\.example:8123"):
        Access("127.0.0.1", None, embedders=[site])


def test_a_proxys_page_may_open_the_socket(guarded):
    assert status(guarded, "/socket", BEARER | {"Origin": "https://cameras.example"}) == 101
    assert status(guarded, "/socket", BEARER | {"Origin": "https://other.example"}) == 403


def test_without_a_token_other_sites_are_still_refused(tmp_path):
    with Served(tmp_path, *SMALL_DEMO) as server:
        for path in GUARDED:
            assert status(server, path, {"Origin": server.url.rstrip("/")}) in (101, 200)
            assert status(server, path, {"Host": f"localhost:{server.port}"}) in (101, 200)
            for host in ("other.example", "localhost.example", "192.0.2.1"):
                assert status(server, path, {"Host": host}) == 403
            for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
                assert status(server, path, {"Origin": origin}) == 403
