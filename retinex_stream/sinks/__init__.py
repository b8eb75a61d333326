"""Outputs: files, streams, a window, a browser and a virtual camera."""
