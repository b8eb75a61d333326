"""A live source in a window, with keys that tune it, record it and save its settings."""

from retinex_stream.apps.preview.session import preview

__all__ = ["preview"]
