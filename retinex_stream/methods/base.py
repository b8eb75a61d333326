"""What the enhancer asks of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from retinex_stream.core.frame import Frame
from retinex_stream.core.options import Options
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene

if TYPE_CHECKING:
    from retinex_stream.stages.denoise.denoiser import Later

OptionsT = TypeVar("OptionsT", bound=Options)


class Method(ABC, Generic[OptionsT]):
    """One algorithm. Its docstring's first line is what `methods` shows.

    A method keeps buffers and plans; whatever it remembers of the video is in a `Steady` or a
    `PerShot`, which forget it at a cut.
    """

    Options: ClassVar[type[Any]]

    def __init__(self, options: OptionsT, workers: Workers) -> None:
        self.options = options
        self.workers = workers

    @abstractmethod
    def apply(self, frame: Frame, scene: Scene) -> Frame:
        """The enhanced picture in new planes, in whatever layout and depth suit the method."""

    def apply_all(self, shot: Iterable[tuple[Frame, Scene]]) -> Iterator[Frame]:
        """Enhance the frames between two cuts. A method that looks ahead replaces this."""
        return (self.apply(frame, scene) for frame, scene in shot)


class DenoisingMethod(Method[OptionsT]):
    """A method that runs the denoiser itself, so that the enhancer must not."""

    @abstractmethod
    def apply(self, frame: Frame, scene: Scene, later: Later | None = None) -> Frame:
        """`later` is for the denoiser: what later frames say of this one, if they are looked at."""
