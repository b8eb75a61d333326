"""Inputs: files, cameras, network streams and the demo scene."""
