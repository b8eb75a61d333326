"""Which cameras to serve: from a cameras.toml, or from the inputs on the command line."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.core.options import validate
from retinex_stream.core.tomlfile import read_toml
from retinex_stream.media.urls import is_url, mask
from retinex_stream.sources.inputs import is_path, needs_password
from retinex_stream.sources.live.settings import ConnectionSettings

MAX_CAMERAS = 256
_LONGEST_NAME = 80  # characters
_FLAG_OPTIONS = ("brightness", "strength", "smoothing", "denoise")  # allowed outside `options`
_NEEDS = {
    **dict.fromkeys(("segment", "keep_days", "keep_gb"), "record"),
    "publish_password_env": "publish",
}


class CameraConfig(ConnectionSettings):
    """One `[cameras.NAME]` table."""

    input: str = Field(min_length=1, repr=False)
    preset: str | None = None
    method: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    scale: float = Field(default=1.0, ge=0.01, le=8)
    size: str | None = None
    fps: float | None = None
    password_env: str | None = None
    record: str | None = Field(default=None, min_length=1)  # a folder
    segment: float = Field(default=300, ge=1, le=86400)  # seconds
    keep_days: float | None = Field(default=None, gt=0, allow_inf_nan=False, strict=True)
    keep_gb: float | None = Field(default=None, gt=0, allow_inf_nan=False, strict=True)
    publish: str | None = Field(default=None, repr=False)  # a URL
    publish_password_env: str | None = None
    _written: tuple[Any, ...] = ()  # its table without passwords, and then the filter's flags

    @property
    def fingerprint(self) -> str:
        """Changes with any edit of this camera, and not with where the file is or its layout."""
        text = json.dumps(self._written, sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def overridden(self, changes: dict[str, Any], options: dict[str, Any]) -> CameraConfig:
        """This camera with the command line's fields, and its options over the camera's own."""
        changed = self.model_copy(update=changes)
        changed.options = changed.options | options
        if flags := {key: changes[key] for key in ("method", "preset") if key in changes} | options:
            changed._written += (flags,)
        # One flag serves several cameras, and applies only to those that it fits.
        if not needs_password(self.input):
            changed.password_env = self.password_env
        if is_url(self.input) and not self.input.lower().startswith("http"):
            changed.fps = self.fps
        for key in changed.keywords().keys() - changed.fitting(self.input).keys():
            setattr(changed, key, getattr(self, key))
        return changed


class Config(BaseModel):
    """The top of the file. Each camera is checked apart, so that a message can name it."""

    model_config = ConfigDict(extra="forbid")

    version: int = Field(default=1, ge=1, le=1)
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=0, le=65535)
    allow_hosts: list[str] = []
    allow_embedding: list[str] = []
    state: str | None = Field(default=None, min_length=1)  # a file
    cameras: Any = Field(default=None, repr=False)


def read_config(path: Path) -> tuple[Config, dict[str, CameraConfig]]:
    """The file's settings and its cameras, in order. Paths in it start from the file's folder."""
    data = read_toml(path)
    for key in data.keys() & {"token", "view_token"}:
        raise OptionError(f"{path}: the token does not go in this file; set RETINEX_{key.upper()}")
    config = validate(Config, data, str(path))
    tables = config.cameras
    if not tables or not isinstance(tables, dict):
        raise OptionError(f'{path}: give each camera a table, [cameras.NAME], with input = "..."')
    if len(tables) > MAX_CAMERAS:
        raise OptionError(f"{path}: over {MAX_CAMERAS} cameras; share them between servers")
    cameras = {name: _read_camera(path, name, table) for name, table in tables.items()}
    targets = [camera.publish for camera in cameras.values() if camera.publish]
    if twice := [url for url in targets if targets.count(url) > 1]:
        raise OptionError(f"{path}: two cameras publish to {mask(twice[0])}; give each its own")
    if config.state is not None:
        config.state = _state_file(path, config.state, cameras.values())
    return config, cameras


def name_inputs(inputs: Iterable[str]) -> dict[str, CameraConfig]:
    """A camera for each input, named after its file or its host."""
    cameras: dict[str, CameraConfig] = {}
    for spec in inputs:
        if not spec:
            raise OptionError("an input is empty; give a URL, a webcam, a file or demo")
        stem = re.sub(r"[^\w.]+", "-", _stem(spec))[: _LONGEST_NAME - 4].strip("-.") or "camera"
        names = (f"{stem}-{n}" if n > 1 else stem for n in count(1))
        cameras[next(name for name in names if name not in cameras)] = CameraConfig.model_construct(
            input=spec
        )  # a file's name need not be valid Unicode
    return cameras


def _state_file(path: Path, name: str, cameras: Iterable[CameraConfig]) -> str:
    """The server rewrites it, so it must be no file that the user keeps."""
    state = _beside(path, name)
    kept = [str(path), *(file for each in cameras for file in (each.input, each.preset) if file)]
    if "\0" in state or os.path.isdir(state):  # noqa: PTH112 (Path's may raise)
        raise OptionError(f'{path}: state names a file; write state = "state.toml"')
    if os.path.realpath(state) in (os.path.realpath(file) for file in kept if "\0" not in file):
        raise OptionError(f'{path}: state would replace {state}; write state = "state.toml"')
    return state


def _stem(spec: str) -> str:
    if is_url(spec):
        # From the masked form, so that no reading of an odd password can put it into a name.
        after_login = mask(spec).partition("://")[2].rpartition("@")[2]
        return re.split(r":\d|[/?#]", after_login)[0]
    if spec == "-":
        return "stdin"
    return f"webcam{spec}" if spec.isdecimal() else Path(mask(spec)).stem


def _read_camera(path: Path, name: str, table: object) -> CameraConfig:
    where = f"{path}: camera {mask(name)!r}"
    if not name.strip() or len(name) > _LONGEST_NAME or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise OptionError(f"{where}: a name is one line of 1 to {_LONGEST_NAME} characters")
    if not isinstance(table, dict):
        raise OptionError(f'{where}: give it a table, [cameras.NAME], with input = "..."')
    known = [*CameraConfig.model_fields, *_FLAG_OPTIONS]
    for key, value in table.items():
        if key not in known:
            raise OptionError(f"{where}: unknown key {key!r}; {_fix_for(key, value, known)}")
    if "input" in table:
        # Not left to `validate`, which would print any password in it.
        if type(table["input"]) not in (str, int):
            raise OptionError(f"{where}: input must be one URL, webcam or file, in quotes")
        table["input"] = str(table["input"]).strip()
    if not isinstance(table.get("publish", ""), str):
        raise OptionError(f"{where}: publish must be one URL, in quotes")
    for key in ("keep_days", "keep_gb"):
        if isinstance(table.get(key), str):
            raise OptionError(f"{where}: {key} is text; write a number, without quotes or a unit")
    for key, needed in _NEEDS.items():
        if key in table and needed not in table:
            raise OptionError(f'{where}: {key} does nothing alone; add {needed} = "..."')
    written = table | {key: mask(table[key]) for key in ("input", "publish") if key in table}
    options = {key: table.pop(key) for key in _FLAG_OPTIONS if key in table}
    camera = validate(CameraConfig, table, where)
    if twice := options.keys() & camera.options.keys():
        raise OptionError(f"{where}: {min(twice)} is set twice; remove one")
    camera.options = camera.options | options
    camera._written = (written,)
    spec = camera.input
    try:
        camera.check(spec)
    except OptionError as error:
        raise OptionError(f"{where}: {error}") from None
    if camera.record is not None:
        if is_url(camera.record) or "\0" in camera.record:
            raise OptionError(f"{where}: record names a folder; give a URL as publish")
        camera.record = _beside(path, camera.record)
    if camera.trust_certificate not in (None, "any"):
        camera.trust_certificate = _beside(path, str(camera.trust_certificate))
    if is_path(spec):
        camera.input = _beside(path, spec)
    if camera.preset and Path(camera.preset).suffix:
        camera.preset = _beside(path, camera.preset)
    return camera


def _fix_for(key: str, value: object, known: list[str]) -> str:
    if key in ("url", "source", "path", "device"):
        return "did you mean 'input'?"
    if key in Config.model_fields:
        return "move it above the first camera"
    if isinstance(value, dict) and "input" in value:
        return 'put a name that has a dot in quotes: [cameras."a.b"]'
    return suggest(key, known)


def _beside(path: Path, name: str) -> str:
    return str(path.parent / os.path.expanduser(name))  # noqa: PTH111 (Path's raises for ~nobody)
