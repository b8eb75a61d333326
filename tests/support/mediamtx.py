"""MediaMTX on loopback, run from the very file that is shipped. Only its ports are changed."""

import os
import subprocess
from pathlib import Path

from tests.support.live import ffmpeg, running
from tests.support.rtsp import free_port, wait_until
from tests.support.system import program

CONFIG = Path(__file__).parents[2] / "configs/mediamtx.yml"
PASSWORDS = {"retinex": "change-me", "viewer": "change-me-too"}


class MediaMtx:
    """Keeps its ports through a restart. `settings` are MediaMTX's environment variables."""

    def __init__(self, folder, **settings):
        self.ports = {"rtsp": free_port(), "rtmp": free_port()}
        self.process = None
        self._log = folder / "mediamtx.log"
        self._settings = settings | {
            f"MTX_{scheme.upper()}ADDRESS": f"127.0.0.1:{port}"
            for scheme, port in self.ports.items()
        }

    def start(self):
        command = [program("mediamtx"), CONFIG]
        inherited = {key: value for key, value in os.environ.items() if key[:4] != "MTX_"}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command,
                stdout=log,
                stderr=log,
                cwd=self._log.parent,
                env=inherited | self._settings,
            )
        wait_until(lambda: self.log.count("listener opened") >= 2 or self.process.poll())
        assert self.process.poll() is None, self.log
        return self

    def stop(self):
        with self.process:
            self.process.kill()

    @property
    def log(self):
        """Since the latest start."""
        return self._log.read_text()

    def url(self, scheme, path, user, password=None):
        """With the login in the form that MediaMTX documents for the scheme."""
        password, host = password or PASSWORDS[user], f"127.0.0.1:{self.ports[scheme]}"
        if scheme == "rtmp":
            return f"rtmp://{host}/{path}?user={user}&pass={password}"
        return f"rtsp://{user}:{password}@{host}/{path}"

    def camera(self, path, clip):
        """FFmpeg, publishing a clip round and round."""
        looped = ["-re", "-stream_loop", -1, "-i", clip, "-c", "copy", "-rtsp_transport", "tcp"]
        return running(ffmpeg(*looped, "-f", "rtsp", self.url("rtsp", path, "retinex")))

    def wait_for(self, path):
        wait_until(lambda: f"is publishing to path '{path}'" in self.log, 100)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
