from urllib.parse import parse_qs, quote, unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.core.errors import OptionError
from retinex_stream.media.urls import Url, lacks_password, mask


def parse(text):
    return Url.parse(text, ("rtsp", "http"))


def passwords_sent(url):
    return [unquote(urlsplit(spelling).password) for spelling in url.spellings()]


@given(
    st.text("Zq41@#/?%:+ é", min_size=1, max_size=10),
    st.sampled_from(["10.0.0.5", "10.0.0.5:554", "cam.example", "porch", "[::1]:8554"]),
)
def test_any_raw_or_encoded_password_is_found_and_hidden(password, host):
    for typed in (password, quote(password, safe="")):
        url = parse(f"rtsp://admin:{typed}@{host}/live?channel=1")
        assert password in passwords_sent(url)
        assert url.location == f"{host}/live?channel=1"
        assert str(url) == f"rtsp://admin:***@{host}/live?channel=1"


@pytest.mark.parametrize(
    ("text", "location"),
    [
        ("http://cam.example/view?mail=a@b.example", "cam.example/view?mail=a@b.example"),
        ("rtsp://10.0.0.5:554/a@b", "10.0.0.5:554/a@b"),
        ("rtsp://me:pw@10.0.0.5/a@b.example", "10.0.0.5/a@b.example"),
        ("rtsp://me@mail.example:pw@10.0.0.5/a", "10.0.0.5/a"),
    ],
)
def test_an_at_sign_elsewhere_is_not_the_end_of_the_login(text, location):
    assert parse(text).location == location


@pytest.mark.parametrize(
    "text",
    [
        "http://cam/video.cgi?user=admin&pwd=hunter2&size=1",
        "rtsp://cam/user=admin_password=hunter2_channel=1",
        "rtmp://live.example/app/hunter2-hunter2-hunter2",
        "admin:hunter2@cam/stream",
    ],
)
def test_secrets_outside_the_login_are_hidden_too(text):
    assert "hunter2" not in mask(text)


def test_a_url_without_secrets_is_shown_as_it_is():
    assert mask("rtsp://admin@10.0.0.5/Streaming/Channels/101").endswith("5/Streaming/Channels/101")
    assert mask("rtmp://127.0.0.1:1935/live/porch") == "rtmp://127.0.0.1:1935/live/porch"


def test_a_password_from_the_environment_is_taken_literally(monkeypatch):
    monkeypatch.setenv("CAM_PASSWORD", "50%41")
    url = parse("rtsp://admin@cam/live").with_password_from("CAM_PASSWORD")
    assert passwords_sent(url) == ["50%41"]
    assert "50" not in f"{url} {url!r}"


@pytest.mark.parametrize(
    ("text", "variable", "words"),
    [
        ("rtsp://admin:hunter2/live", None, "no valid host"),
        ("rtsp://", None, "no valid host"),
        ("ftp://admin:hunter2@cam/live", None, "rtsp://"),
        ("rtsp://cam/live", "PATH", "names no user"),
        ("rtsp://admin@cam/live", "NO_SUCH_VARIABLE", "NO_SUCH_VARIABLE is not set"),
        ("rtsp://admin@cam/live", "hunter2", "name rather than its value"),
    ],
)
def test_mistakes_are_explained_without_the_password(text, variable, words):
    with pytest.raises(OptionError, match=words) as caught:
        parse(text).with_password_from(variable)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "text", ["rtmp://me@cam/live", "rtmp://me@cam/live?room=1", "rtmps://cam/live?user=me"]
)
def test_an_rtmp_password_reaches_the_query_first_and_is_never_shown(text, monkeypatch):
    monkeypatch.setenv("CAM_PASSWORD", password := "hunter2 &+/%41.flv")
    url = Url.parse(text, ("rtmp", "rtmps")).with_password_from("CAM_PASSWORD")
    fields = parse_qs(urlsplit(first := url.spellings()[0]).query)
    assert lacks_password(text) and not lacks_password(first)
    assert (fields["user"], fields["pass"]) == (["me"], [password])
    assert "hunter2" not in f"{url} {url!r} {[mask(one) for one in url.spellings()]}"
