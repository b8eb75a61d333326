"""Makes dark video easy to see, live, on an ordinary CPU."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from retinex_stream.errors import OptionError, RetinexError, SinkError, SourceError

if TYPE_CHECKING:
    from retinex_stream.enhancer import Enhancer, enhance
    from retinex_stream.frame import Frame
    from retinex_stream.pipeline import Pipeline
    from retinex_stream.sinks.base import Sink
    from retinex_stream.sources.base import Source

__version__ = "0.1.0"
__all__ = [
    "Enhancer",
    "Frame",
    "OptionError",
    "Pipeline",
    "RetinexError",
    "Sink",
    "SinkError",
    "Source",
    "SourceError",
    "enhance",
]

# Imported on first use: `--help` stays quick, and the window's process never loads av.
_MODULES = {
    "Enhancer": "enhancer",
    "enhance": "enhancer",
    "Frame": "frame",
    "Pipeline": "pipeline",
    "Sink": "sinks.base",
    "Source": "sources.base",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
