"""The `retinex-stream` command. Each command imports what it needs only when it runs."""

from retinex_stream.cli.app import main

__all__ = ["main"]
