"""The system's Firefox and WebKitGTK, which Playwright cannot drive, behind the same three calls.

Each is given a proxy that refuses everything, so that nothing but loopback can be reached.
"""

import asyncio
import base64
import json
import os
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from itertools import count

import aiohttp

from tests.support.nginx import is_listening
from tests.support.rtsp import free_port, wait_until
from tests.support.system import program

_START, _ATTEMPTS = 15, 6  # seconds for WebKit's driver to meet its browser, which it often misses
_FIREFOX_PREFERENCES = {
    "network.proxy.type": 1,
    "network.proxy.http": "127.0.0.1",
    "network.proxy.ssl": "127.0.0.1",
    "network.proxy.failover_direct": False,
    "network.proxy.allow_bypass": False,
    "network.trr.mode": 5,  # no DNS over HTTPS
    "network.dns.disablePrefetch": True,
    "network.dns.native_https_query": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "browser.region.network.url": "",
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "network.cookie.cookieBehavior": 1,  # no third-party cookies at all
}


@contextmanager
def _started(command, port, folder, **environment):
    """With a home of its own. Its whole process group ends with it."""
    environment = os.environ | {"HOME": str(folder)} | environment
    with (
        (folder / "browser.log").open("w") as log,
        subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        ) as process,
    ):
        try:
            wait_until(lambda: is_listening(port, process), 200)
            yield
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def _refusing_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


class Firefox:
    """Over WebDriver BiDi, which needs no driver. `evaluate` looks into the first frame, if any."""

    def __init__(self, run, link):
        self._run, self._link, self._numbers = run, link, count()
        self._call("session.new", capabilities={})
        self._tab = self._call("browsingContext.create", type="tab")["context"]

    def goto(self, url):
        self._call("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, expression):
        [tab] = self._call("browsingContext.getTree", root=self._tab)["contexts"]
        target = {"context": (tab["children"] or [tab])[0]["context"]}
        text = f"JSON.stringify(({expression}) ?? null)"
        answer = self._call("script.evaluate", expression=text, target=target, awaitPromise=False)
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def screenshot(self):
        answer = self._call("browsingContext.captureScreenshot", context=self._tab)
        return base64.b64decode(answer["data"])

    def _call(self, method, **params):
        number = next(self._numbers)
        self._run(self._link.send_json({"id": number, "method": method, "params": params}))
        while (answer := self._run(self._link.receive_json(timeout=100))).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]


@contextmanager
def firefox(folder):
    async def connect():
        session = aiohttp.ClientSession()
        return session, await session.ws_connect(f"ws://127.0.0.1:{port}/session", max_msg_size=0)

    port = free_port()
    command = [program("firefox"), "--headless", "--no-remote", "--profile", folder]
    command += ["--remote-debugging-port", str(port)]
    with _refusing_port() as nowhere, asyncio.Runner() as runner:
        ports = {f"network.proxy.{scheme}_port": nowhere for scheme in ("http", "ssl")}
        pairs = (json.dumps(pair)[1:-1] for pair in (_FIREFOX_PREFERENCES | ports).items())
        (folder / "user.js").write_text("".join(f"user_pref({pair});\n" for pair in pairs))
        with _started(command, port, folder, MOZ_REMOTE_SETTINGS_DEVTOOLS="1"):
            session, link = runner.run(connect())
            try:
                yield Firefox(runner.run, link)
            finally:
                runner.run(session.close())


class WebKit:
    """Over classic WebDriver."""

    def __init__(self, port, nowhere):
        self._url = f"http://127.0.0.1:{port}/session"
        proxy = dict.fromkeys(("httpProxy", "sslProxy"), f"127.0.0.1:{nowhere}")
        proxy |= {"proxyType": "manual", "noProxy": ["127.0.0.1", "localhost"]}
        session = self._call("", {"capabilities": {"alwaysMatch": {"proxy": proxy}}}, _START)
        self._url += f"/{session['sessionId']}"
        self.version = session["capabilities"]["browserVersion"]
        self._call("/window/rect", {"width": 560, "height": 480})  # it is drawn in software

    def goto(self, url):
        self._call("/url", {"url": url})

    def evaluate(self, expression):
        return self._call("/execute/sync", {"script": f"return ({expression})", "args": []})

    def screenshot(self):
        return base64.b64decode(self._call("/screenshot"))

    def _call(self, path, body=None, timeout=100):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self._url + path, body and json.dumps(body).encode(), timeout) as answer:
            return json.load(answer)["value"]


@contextmanager
def webkit(folder, screen):
    for _ in range(_ATTEMPTS):
        port = free_port()
        command = [program("WebKitWebDriver"), "--host=127.0.0.1", f"--port={port}"]
        with (
            _refusing_port() as nowhere,
            _started(command, port, folder, DISPLAY=screen["DISPLAY"]),
        ):
            try:
                browser = WebKit(port, nowhere)
            except TimeoutError:
                continue
            yield browser
            return
    raise TimeoutError(f"WebKit did not start: {(folder / 'browser.log').read_text()}")


# Counts the pictures that the page draws, in `drawn`, and keeps why it gave H.264 up.
COUNT_PICTURES = """(() => {
    Object.assign(window, { drawn: 0, warnings: [] });
    const { drawImage } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.drawImage = function (image, ...rest) {
        window.drawn += this.canvas.isConnected;
        window.isVideo = image instanceof HTMLVideoElement;
        return drawImage.call(this, image, ...rest);
    };
    console.warn = (...words) => warnings.push(words.join(" "));
})()"""
STATE = "document.querySelector('.camera')?.dataset.state"
