"""What a served camera records and publishes, from the frames that its viewers get."""

from __future__ import annotations

import errno
from functools import partial
from pathlib import Path

from retinex_stream.apps.serve.config import CameraConfig
from retinex_stream.core.errors import SinkError
from retinex_stream.core.limits import LOGIN_RETRY
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Described
from retinex_stream.sinks.guarded import Guarded
from retinex_stream.sinks.live.archive import Archive
from retinex_stream.sinks.live.publisher import Publisher
from retinex_stream.sinks.live.retention import Retention

_DISK_RETRY = 3.0  # seconds


class Outputs:
    """Outlives a camera's pipelines. An output in trouble is tried again, and stops no other."""

    def __init__(self, name: str, config: CameraConfig) -> None:
        self._name = name
        self._config = config
        self._sinks: dict[str, Guarded] = {}
        self._retention = None
        if config.record is not None:
            _make_folder(folder := Path(config.record))
            self._retention = Retention(folder, name, config.keep_days, config.keep_gb)

    def open(self, source: Described, shared: SharedEncoders) -> list[Guarded]:
        """The sinks for a new pipeline."""
        name, config, retention, sinks = self._name, self._config, self._retention, {}
        if retention is not None:
            archive = partial(
                Archive,
                retention.folder,
                name,
                source,
                config.segment,
                retention.begin,
                shared=shared,
            )
            sinks["record"] = Guarded(f"{name}: the recording", archive, _DISK_RETRY)
        if config.publish is not None:
            variable = config.publish_password_env
            publisher = partial(
                Publisher, config.publish, source, password_env=variable, shared=shared
            )
            sinks["publish"] = Guarded(f"{name}: publishing", publisher, LOGIN_RETRY)
        self._sinks = sinks
        return list(sinks.values())

    def start(self) -> None:
        if self._retention is not None:
            self._retention.start()

    def stop(self) -> None:
        if self._retention is not None:
            self._retention.stop()

    def troubles(self) -> dict[str, str]:
        """For each output, why it does not work; empty while it does. Never holds a password."""
        return {key: _trouble(guarded) for key, guarded in self._sinks.items()}


def _trouble(guarded: Guarded) -> str:
    own = guarded.sink.trouble if isinstance(guarded.sink, Publisher) else ""
    stalled = "it takes no frames; check the disk or the server" * guarded.is_stalled
    return guarded.failure or stalled or own


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # a full disk is no mistake to refuse
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise SinkError(f"cannot record in {folder}: {cause}; choose another folder") from None
