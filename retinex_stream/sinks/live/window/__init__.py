"""A window on the screen.

OpenCV's and PyAV's wheels carry clashing copies of libxcb, and macOS allows windows only on the
main thread. So the window has a process of its own (`process`, `pane`, `keys`, `painter`),
which never imports av, and `sink` talks to it. This file is imported on both sides, and must stay
empty.
"""
