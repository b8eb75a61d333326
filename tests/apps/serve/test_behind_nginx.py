"""The page in a real Firefox, behind a real nginx with configs/nginx.conf."""

import json

import pytest

from tests.support.nginx import nginx
from tests.support.other_browsers import COUNT_PICTURES, STATE, firefox
from tests.support.rtsp import free_port, wait_until
from tests.support.served import configured

TOKEN, VIEW_TOKEN = "a-long-token-to-change", "a-long-token-to-view"
# Browsers take any name under localhost for loopback, and each for a site of its own.
SITE, UNLISTED, DASHBOARD = "cameras.localhost", "unlisted.localhost", "home.localhost"
REFUSAL = "document.getElementById('refusal')?.innerText"


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def server(tmp_path_factory, port):
    cameras = {name: {"input": "demo", "size": "160x90"} for name in ("yard", "front door")}
    top = f'allow_hosts = ["{SITE}"]\nallow_embedding = ["http://{DASHBOARD}:{port}"]'
    tokens = {"RETINEX_TOKEN": TOKEN, "RETINEX_VIEW_TOKEN": VIEW_TOKEN}
    with configured(tmp_path_factory.mktemp("nginx"), cameras, top=top, env=tokens) as running:
        yield running


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with firefox(tmp_path_factory.mktemp("firefox")) as started:
        yield started


def shown(browser, selector):
    return browser.evaluate(
        f"[...document.querySelectorAll('{selector}')].filter(each => each.offsetWidth).length"
    )


def wait_until_live(browser):
    wait_until(lambda: browser.evaluate(STATE) == "live")


def test_under_a_path_the_page_logs_in_plays_and_changes_a_camera(server, browser, port, tmp_path):
    def brightness():
        camera = server.get(f"/api/cameras/yard?token={TOKEN}")
        return json.loads(camera.body)["options"]["brightness"]

    with nginx(tmp_path, port, server.port):
        browser.goto(f"http://{SITE}:{port}/night?token={TOKEN}")
        assert browser.evaluate("location.href") == f"http://{SITE}:{port}/night/"
        browser.evaluate(COUNT_PICTURES)
        wait_until(lambda: browser.evaluate("drawn > 10 && isVideo"))
        slider = "Object.assign(document.querySelector('.brightness input'), { value: 0.5 })"
        browser.evaluate(f"{slider}.dispatchEvent(new Event('input'))")
        wait_until(lambda: brightness() == 0.5)

        browser.goto(f"http://{SITE}:{port}/night/?token={VIEW_TOKEN}")
        wait_until_live(browser)
        assert (shown(browser, "select, input"), shown(browser, ".snapshot")) == (0, 2)


def test_only_an_allowed_dashboard_shows_the_bare_view_and_it_needs_no_cookie(
    server, browser, port, tmp_path
):
    card = f'<iframe src="http://{SITE}:{port}/night/view/front%20door?token={VIEW_TOKEN}">'
    with nginx(tmp_path, port, server.port, page=card):
        browser.goto(f"http://{DASHBOARD}:{port}/")
        assert "retinex-stream" in browser.evaluate("document.title")
        wait_until_live(browser)
        assert browser.evaluate("document.querySelector('canvas').ariaLabel") == "front door"
        assert (shown(browser, "canvas"), shown(browser, "header, .controls")) == (1, 0)
        assert browser.evaluate("document.querySelector('canvas').offsetHeight - innerHeight") == 0
        browser.goto(f"http://{UNLISTED}:{port}/")
        assert "retinex-stream" not in browser.evaluate("document.title")


@pytest.mark.parametrize(
    ("name", "without", "fix"),
    [(UNLISTED, "Host $", f"--allow-host {UNLISTED}"), (SITE, "Upgrade", "pass on the Upgrade")],
)
def test_a_proxys_mistake_is_named_on_the_page_and_in_the_log(
    server, browser, port, tmp_path, name, without, fix
):
    with nginx(tmp_path, port, server.port, without=without):
        browser.goto(f"http://{name}:{port}/night/?token={TOKEN}")
        wait_until(lambda: fix in browser.evaluate(REFUSAL))
    assert server.log.read_text().count(fix) == 1
    with nginx(tmp_path, port, server.port):
        wait_until_live(browser)
        assert not shown(browser, "#refusal")
