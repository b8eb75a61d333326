"""Tries `serve` with a real Home Assistant: its Generic Camera, a REST command and a card.

Run it from a clone, on Linux, with the development extra, Chromium, `unshare` and `ip`:

    python scripts/home_assistant.py --hass ~/ha/bin/hass

Home Assistant needs an environment of its own. Everything runs in a network namespace that has only
loopback, so it can discover nothing and fetch nothing, and its integrations' packages must be there
already. `--requirements` prints them, for that environment's pip.
"""

import argparse
import gzip
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urljoin

import av

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
from tests.support.browser import chromium  # noqa: E402
from tests.support.rtsp import wait_until  # noqa: E402
from tests.support.served import Served, configured, pixels  # noqa: E402

HOME = "http://localhost:8123"  # another site than 127.0.0.1, so the card gets no cookies
TOKEN, VIEW_TOKEN = "a-long-token-to-change", "a-long-token-to-view"
SIZE = (640, 360)
PATIENCE = 300  # seconds
# Its HTTP client does not start without a route for mDNS, which here leads nowhere else.
LOOPBACK = "ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo"
# What starts by itself, what those import, and what is tried here.
INTEGRATIONS = (
    "analytics backup frontend hardware network recorder assist_pipeline ffmpeg generic camera"
)
CONFIGURATION = """
http: {server_host: 127.0.0.1}
stream: {ll_hls: false}
lovelace:
  dashboards:
    night-cameras: {mode: yaml, filename: dashboard.yaml, title: Night}
"""


def requirements(hass: Path) -> list[str]:
    [components] = hass.parents[1].glob("lib/python3.??/site-packages/homeassistant/components")
    names, packages = INTEGRATIONS.split(), set()
    for name in names:
        manifest = json.loads((components / name / "manifest.json").read_text())
        packages.update(manifest.get("requirements", ()))
        names += [each for each in manifest.get("dependencies", ()) if each not in names]
    return sorted(packages)


class HomeAssistant:
    """Its REST API, as the first user."""

    def __init__(self) -> None:
        self.tokens: dict[str, Any] = {}
        user = dict.fromkeys(("name", "username", "password"), "owner") | {"language": "en"}
        client = {"client_id": f"{HOME}/"}
        wait_until(self._is_up, PATIENCE)
        code = self.call("/api/onboarding/users", user | client)["auth_code"]
        form = urlencode({"grant_type": "authorization_code", "code": code} | client).encode()
        self.tokens = json.loads(self.fetch("/auth/token", form))
        wait_until(lambda: self.call("/api/config")["state"] == "RUNNING", PATIENCE)

    def fetch(self, path: str, body: bytes | None = None) -> bytes:
        login = {"Authorization": f"Bearer {self.tokens['access_token']}"} if self.tokens else {}
        request = urllib.request.Request(urljoin(HOME, path), body, login)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE) as answer:
            is_packed = answer.headers["Content-Encoding"] == "gzip"  # a playlist always is
            return gzip.decompress(answer.read()) if is_packed else answer.read()

    def call(self, path: str, data: dict | None = None) -> Any:
        return json.loads(self.fetch(path, data and json.dumps(data).encode()))

    def _is_up(self) -> bool:
        with suppress(OSError):
            return bool(self.call("/api/onboarding"))
        return False


def configure(folder: Path) -> None:
    snippet = (ROOT / "configs/home-assistant.yaml").read_text()
    (folder / "configuration.yaml").write_text(CONFIGURATION + snippet)
    (folder / "secrets.yaml").write_text(f"retinex_authorization: Bearer {TOKEN}\n")
    card = (ROOT / "configs/home-assistant-card.yaml").read_text()
    (folder / "card.yaml").write_text(card.replace("=VIEW_TOKEN", f"={VIEW_TOKEN}"))
    (folder / "dashboard.yaml").write_text("views:\n- cards:\n  - !include card.yaml\n")
    # These steps of the first start would set up the weather, the radio and analytics.
    done = {"done": ["core_config", "analytics", "integration"]}
    (folder / ".storage").mkdir()
    stored = {"version": 4, "key": "onboarding", "data": done}
    (folder / ".storage/onboarding").write_text(json.dumps(stored))


def try_generic_camera(home: HomeAssistant, server: Served) -> str:
    flows = "/api/config/config_entries/flow"
    flow = f"{flows}/{home.call(flows, {'handler': 'generic'})['flow_id']}"
    form = {
        "still_image_url": f"{server.url}snapshot/yard.jpg?token={VIEW_TOKEN}",
        "stream_source": f"{server.url}stream/yard.mp4?token={VIEW_TOKEN}",
        "advanced": {"framerate": 2, "verify_ssl": True},
    }
    step = home.call(flow, form)
    assert not step["errors"], step["errors"]
    home.call(flow, {"confirmed_ok": True})
    [camera] = wait_until(
        lambda: re.findall(r'"(camera\.\w+)"', home.fetch("/api/states").decode())
    )
    assert pixels(home.fetch(f"/api/camera_proxy/{camera}")).shape[1::-1] == SIZE
    return camera


def try_its_stream(home: HomeAssistant, path: str) -> None:
    """Home Assistant passes the video on as HLS."""
    playlist = urljoin(path, home.fetch(path).decode().split()[-1])
    segment = [line for line in home.fetch(playlist).decode().split() if line.endswith(".m4s")][-1]
    data = b"".join(home.fetch(urljoin(playlist, part)) for part in ("init.mp4", segment))
    with av.open(io.BytesIO(data)) as container:
        assert {(frame.width, frame.height) for frame in container.decode(video=0)} == {SIZE}


def try_rest_command(home: HomeAssistant, server: Served) -> None:
    change = {"preset": "cctv", "options": {"brightness": 0.5}}
    home.call("/api/services/rest_command/tune_camera", {"camera": "yard", "change": change})
    camera = json.loads(server.get(f"/api/cameras/yard?token={VIEW_TOKEN}").body)
    assert (camera["preset"], camera["options"]["brightness"]) == ("cctv", 0.5), camera


def try_card(home: HomeAssistant, camera: str, screenshot: Path | None) -> str:
    """Returns the path of the camera's HLS, which only the dashboard's own connection gives."""
    login = home.tokens | {"hassUrl": HOME, "clientId": f"{HOME}/", "expires": 2**50}
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 900, "height": 480})
        page.set_default_timeout(1000 * PATIENCE)
        page.add_init_script(f"localStorage.hassTokens = {json.dumps(json.dumps(login))}")
        page.goto(f"{HOME}/night-cameras")
        page.frame_locator("iframe").locator('.camera[data-state="live"]').wait_for()
        if screenshot:
            page.screenshot(path=screenshot)
        ask = "message => document.querySelector('home-assistant').hass.callWS(message)"
        return page.evaluate(ask, {"type": "camera/stream", "entity_id": camera})["url"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hass", type=Path, required=True, help="Home Assistant's command")
    parser.add_argument("--requirements", action="store_true", help="print them, and stop")
    parser.add_argument("--screenshot", type=Path, help="a PNG file to write, of the card")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.requirements:
        return print(*requirements(options.hass))
    if not options.isolated:
        isolate = ["unshare", "--net", "--map-root-user", "sh", "-c", f'{LOOPBACK} && "$@"']
        os.execvp("unshare", [*isolate, "sh", sys.executable, *sys.argv, "--isolated"])

    cameras = {"yard": {"input": "demo", "size": "{}x{}".format(*SIZE)}}
    tokens = {"RETINEX_TOKEN": TOKEN, "RETINEX_VIEW_TOKEN": VIEW_TOKEN}
    with tempfile.TemporaryDirectory() as name:
        configure(folder := Path(name))
        command = [options.hass, "--config", folder, "--skip-pip"]
        with (
            configured(folder, cameras, "--allow-embedding", HOME, port=8080, env=tokens) as server,
            subprocess.Popen(command, env=os.environ | {"PYTHONPATH": ""}) as process,
        ):
            try:
                home = HomeAssistant()
                print("Home Assistant", home.call("/api/config")["version"], flush=True)
                camera = try_generic_camera(home, server)
                print("The Generic Camera accepts both addresses, and gives a still.", flush=True)
                try_rest_command(home, server)
                print("The REST command changes the camera.", flush=True)
                stream = try_card(home, camera, options.screenshot)
                print("The card is live.", flush=True)
                try_its_stream(home, stream)
                print("The Generic Camera's stream plays.")
            finally:
                process.kill()


if __name__ == "__main__":
    main()
