import base64
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, set_hidden
from tests.support.live import pictures
from tests.support.rtsp import Proxy, RtspCamera, free_port, wait_until
from tests.support.served import (
    SMALL_DEMO,
    Served,
    configured,
    decoded,
    has_unenhanced_label,
    next_fragment,
    next_part,
    pixels,
)

MARKUP = '<img src=x onerror="document.title=1"> & co'
NAMES = [MARKUP, *(f"camera {number}" for number in range(2, 9))]
LIKE_AN_IPHONE = """
    window.ManagedMediaSource = MediaSource;
    delete window.MediaSource;
    Object.defineProperty(HTMLMediaElement.prototype, "playbackRate", {
        set() { setTimeout(() => { throw Error("Safari would buffer again") }) },
    });"""
BOTH_WAYS = pytest.mark.parametrize("query", ["", "?jpeg"], ids=["h264", "jpeg"])


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    cameras = {name: {"input": "demo", "size": "128x72"} for name in NAMES}
    with configured(tmp_path_factory.mktemp("page"), cameras) as server:
        yield server


def brightness(card, start=0.0, end=1.0):
    """The mean level of the card's canvas between two shares of its width."""
    script = """(canvas, [start, end]) => {
        const { width, height } = canvas;
        const { data } = canvas.getContext("2d")
            .getImageData(start * width, 0, (end - start) * width, height);
        return data.reduce((sum, value, i) => sum + (i % 4 < 3 ? value : 0), 0) / data.length / .75;
    }"""
    return card.locator("canvas").evaluate(script, [start, end])


def live_card(page, index=0):
    card = page.locator(".camera").nth(index)
    expect(card).to_have_attribute("data-state", "live")
    return card


def is_playing(card):
    """Whether the card's picture comes from H.264."""
    return card.locator("video").evaluate("video => video.readyState >= 2 && !video.paused")


def is_resting(server, name):
    def encoded():
        return [server.metric(f"{kind}_encoded_total", name) for kind in ("jpegs", "h264_frames")]

    before = encoded()
    server.wait_for_frames(name, 10)
    return encoded() == before


def test_more_cameras_than_a_browser_has_connections(eight, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(eight.url)
    expect(page.locator('.camera[data-state="live"]')).to_have_count(8)
    expect(page.locator("#summary")).to_have_text("8 of 8 live")
    assert page.locator(".name").all_text_contents() == NAMES
    assert page.locator("#grid img").count() == 0
    assert all(url.startswith(eight.url) for url in requests)
    assert page.locator("#grid").evaluate("grid => grid.scrollHeight <= grid.clientHeight")


def test_one_camera_alone_and_the_others_rest(eight, page):
    page.goto(eight.url)
    live_card(page).locator(".stage").click()
    expect(page.locator(".camera:visible")).to_have_count(1)
    expect(page).to_have_title(f"{MARKUP} · retinex-stream")
    wait_until(lambda: is_resting(eight, "camera 2"))
    page.get_by_text("All cameras").click()
    expect(page.locator('.camera[data-state="live"]:visible')).to_have_count(8)


@pytest.mark.parametrize(
    ("browser_is", "lag"), [("", 0.25), (LIKE_AN_IPHONE, 0.75)], ids=["hurrying", "seeking"]
)
def test_a_hidden_tab_rests_and_returns_at_the_live_edge(eight, page, browser_is, lag):
    page.add_init_script(browser_is)
    page.goto(f"{eight.url}#camera%202")
    card = live_card(page, 1)
    set_hidden(page, True)
    wait_until(lambda: is_resting(eight, "camera 2"))
    set_hidden(page, False)
    wait_until(lambda: is_playing(card))
    video = card.locator("video")
    video.evaluate("video => video.pause()")  # as a stall would, this lets video pile up
    eight.wait_for_frames("camera 2", 40)
    video.evaluate("video => video.play()")
    wait_until(lambda: video.evaluate("v => v.buffered.end(0) - v.currentTime") < lag)
    live_card(page, 1)


@pytest.mark.parametrize(
    "fault",
    [
        "delete window.MediaSource",
        "SourceBuffer.prototype.appendBuffer = () => { throw Error('no decoder') }",
        """const { requestVideoFrameCallback: ask } = HTMLVideoElement.prototype;
        HTMLVideoElement.prototype.requestVideoFrameCallback = function (show) {
            setTimeout(() => ask.call(this, show), 900);
        }""",
        """const { drawImage } = CanvasRenderingContext2D.prototype;
        CanvasRenderingContext2D.prototype.drawImage = function (image, ...rest) {
            if (!(image instanceof HTMLVideoElement)) drawImage.call(this, image, ...rest);
        }""",
    ],
    ids=["no player", "no decoder", "few pictures", "blank pictures"],
)
def test_a_browser_that_cannot_play_h264_gets_jpeg(eight, page, fault):
    page.add_init_script(fault)
    page.goto(f"{eight.url}#camera%202")
    card = live_card(page, 1)
    wait_until(lambda: not card.locator("video").get_attribute("src"))
    assert brightness(live_card(page, 1)) > 20


@BOTH_WAYS
def test_the_wipe_shows_the_original_on_the_left(eight, page, query):
    page.goto(f"{eight.url}{query}#camera%202")
    card = live_card(page, 1)
    left, right = brightness(card, 0, 0.4), brightness(card, 0.6, 0.9)
    card.locator(".compare").click()
    wait_until(lambda: brightness(card, 0, 0.4) < 0.6 * left)
    assert brightness(card, 0.6, 0.9) > 0.7 * right
    box = card.locator(".picture").bounding_box()
    card.locator(".handle").hover()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.95 * box["width"], box["y"] + 20)
    page.mouse.up()
    assert brightness(card, 0.6, 0.9) < 0.6 * right
    wait_until(lambda: is_playing(card) == (not query))
    card.locator(".handle").press("Home")
    expect(card.locator(".handle")).to_have_attribute("aria-valuenow", "0")


def test_controls_change_one_camera_for_every_viewer(eight, page):
    page.goto(eight.url)
    card = live_card(page, 2)
    enhanced = brightness(card)
    card.get_by_role("slider", name="Strength").fill("0")
    wait_until(lambda: brightness(card) < 0.6 * enhanced)
    page.reload()
    expect(card.locator(".strength output")).to_have_text("0%")
    expect(live_card(page, 3).locator(".strength output")).to_have_text("100%")
    card.get_by_role("slider", name="Brightness").fill("1.5")
    wait_until(lambda: eight.api("camera 3")[1]["options"]["brightness"] == 1.5)
    expect(card.locator(".brightness output")).to_have_text("+1.5")
    preset = "cctv"
    card.get_by_label("Preset").select_option(preset)
    wait_until(lambda: brightness(card) > 0.6 * enhanced, 200)
    page.reload()
    expect(card.get_by_label("Preset")).to_have_value(preset)


def test_snapshot_and_full_screen(eight, page):
    page.goto(eight.url)
    card = live_card(page, 1)
    with page.expect_download() as download:
        card.get_by_label("Save a snapshot").click()
    assert re.fullmatch(r"camera 2-\d{8}-\d{6}\.jpg", download.value.suggested_filename)
    assert pixels(download.value.path().read_bytes()).shape == (72, 128, 3)
    card.get_by_label("Full screen").click()
    expect(page.locator(".camera:fullscreen .name")).to_have_text("camera 2")


def test_everything_fits_a_small_phone(eight, page):
    page.set_viewport_size({"width": 320, "height": 568})
    page.goto(eight.url)
    for part in live_card(page).locator(".controls > *, canvas, h2").all():
        box = part.bounding_box()
        assert 0 <= box["x"] <= 320 - box["width"]
        assert box["width"] >= 40
    page.locator(".camera").last.scroll_into_view_if_needed()
    live_card(page, 7)


def test_a_frozen_camera_and_a_lost_server_are_both_said(tmp_path, page):
    def each_notice(check):
        for card in cards:
            check(expect(card.locator(".notice")))

    def resumes():
        each_notice(lambda notice: notice.to_be_hidden())
        wait_until(lambda: [is_playing(card) for card in cards] == [True, False])

    with RtspCamera() as camera:
        with Served(tmp_path, camera.url) as server:
            other = page.context.new_page()
            page.goto(server.url)
            other.goto(f"{server.url}?jpeg")
            cards = [live_card(page), live_card(other)]
            camera.freeze()
            each_notice(lambda notice: notice.to_be_visible())
            words = re.compile(r"Not live · picture is \d+ s old")
            each_notice(lambda notice: notice.to_contain_text(words))
            camera.freeze(False)
            resumes()
        each_notice(lambda notice: notice.to_be_visible())
        each_notice(lambda notice: notice.to_contain_text("The server is out of reach"))
        with Served(tmp_path, camera.url, port=server.port):
            resumes()


def test_the_page_a_stream_and_a_recording_share_one_session(tmp_path, page):
    with RtspCamera() as camera, Proxy(camera.port) as proxy:
        nowhere = f"rtsp://me:hunter2@127.0.0.1:{free_port()}/night"
        keys = {"input": proxy.url, "record": "kept", "segment": 1, "publish": nowhere}
        with configured(tmp_path, {"yard": keys}) as server, server.open("/stream/yard.mp4") as mp4:
            page.goto(server.url)
            card = live_card(page)
            wait_until(lambda: is_playing(card))
            assert decoded([next_fragment(mp4)])
            assert pictures(wait_until(lambda: list(tmp_path.glob("kept/*/*[0-9].mp4")))[0])
            expect(card.get_by_text("REC", exact=True)).to_be_visible()
            expect(card.locator(".troubles")).to_contain_text("Not publishing: the port is closed")
            assert "hunter2" not in page.content() + server.get("/metrics").body.decode()
        assert proxy.connections == 1


def test_a_full_size_viewer_plays_the_recordings_own_video(tmp_path, page):
    cameras = {"yard": {"input": "demo", "size": "160x90", "record": "kept", "strength": 0}}
    with configured(tmp_path, cameras) as server:
        page.goto(server.url)
        card = live_card(page)
        wait_until(lambda: is_resting(server, "yard") and is_playing(card))
        assert brightness(live_card(page)) > 1


def test_on_a_first_run_every_viewer_gets_the_cameras_own_picture_marked(tmp_path, page):
    empty = {"RETINEX_CACHE_DIR": str(tmp_path / "cache")}
    with RtspCamera() as camera:
        cameras = {"yard": {"input": camera.url, "record": "kept"}}
        with configured(tmp_path, cameras, env=empty, wait=False) as server:
            page.goto(server.url)
            expect(page.locator(".camera")).to_have_attribute("data-state", "preparing")
            expect(page.locator("#summary")).to_contain_text("preparing the filter")
            painted = page.locator("canvas").evaluate("canvas => canvas.toDataURL()")
            with server.open("/stream/yard.mp4") as mp4, server.open("/stream/yard.mjpg") as mjpeg:
                shown = [decoded([next_fragment(mp4)])[0].to_ndarray(format="rgb24")]
                jpegs = [next_part(mjpeg)[1], server.get("/snapshot/yard.jpg").body]
            shown += map(pixels, [*jpegs, base64.b64decode(painted.partition(",")[2])])
            assert not list(tmp_path.glob("kept/*/*"))
    for rgb in shown:
        assert has_unenhanced_label(rgb)
        assert rgb[96:].mean() == pytest.approx(21, abs=4)  # the camera's ramp, from 20 to 50 in Y


def test_the_page_asks_for_the_token_once(tmp_path, page):
    with Served(tmp_path, *SMALL_DEMO, "--token", "correct horse battery") as server:
        page.goto(server.url)
        page.locator("#token").fill("guess")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_be_visible()
        page.locator("#token").fill("correct horse battery")
        page.keyboard.press("Enter")
        live_card(page)
        page.reload()
        live_card(page)
        assert page.url == server.url
