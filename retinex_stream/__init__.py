"""Makes dark video easy to see, live, on an ordinary CPU."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from retinex_stream.core.errors import OptionError, RetinexError, SinkError, SourceError
from retinex_stream.core.version import __version__ as __version__

if TYPE_CHECKING:
    from retinex_stream.apps.preview import preview
    from retinex_stream.core.frame import Frame
    from retinex_stream.engine.enhancer import Enhancer, enhance
    from retinex_stream.engine.pipeline import Pipeline
    from retinex_stream.engine.settings import resolve_settings
    from retinex_stream.media.encoding import Encoding
    from retinex_stream.sinks.base import Sink
    from retinex_stream.sinks.live.recorder import Recorder
    from retinex_stream.sinks.outputs import open_output
    from retinex_stream.sources.base import Source
    from retinex_stream.sources.file.video import FileSource
    from retinex_stream.sources.inputs import open_live

__all__ = [
    "Encoding",
    "Enhancer",
    "FileSource",
    "Frame",
    "OptionError",
    "Pipeline",
    "Recorder",
    "RetinexError",
    "Sink",
    "SinkError",
    "Source",
    "SourceError",
    "enhance",
    "open_live",
    "open_output",
    "preview",
    "resolve_settings",
]

# Imported on first use: `--help` stays quick, and the window's process never loads av.
_MODULES = {
    "Enhancer": "engine.enhancer",
    "enhance": "engine.enhancer",
    "Frame": "core.frame",
    "resolve_settings": "engine.settings",
    "Encoding": "media.encoding",
    "FileSource": "sources.file.video",
    "Recorder": "sinks.live.recorder",
    "open_live": "sources.inputs",
    "open_output": "sinks.outputs",
    "preview": "apps.preview",
    "Pipeline": "engine.pipeline",
    "Sink": "sinks.base",
    "Source": "sources.base",
}


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
