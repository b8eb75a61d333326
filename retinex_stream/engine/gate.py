"""What stands between a live source and the filter, to spare it work that nobody sees."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame
    from retinex_stream.engine.enhancer import Enhancer


class Gate(Protocol):
    def admits(self, item: Frame | av.Packet) -> bool:
        """Whether it goes on to the filter and the sinks. Called on the source's thread."""

    def enhance(self, enhancer: Enhancer, frame: Frame) -> tuple[Frame, Frame]:
        """The result, and the original at the same size. Called on the filter's thread."""
