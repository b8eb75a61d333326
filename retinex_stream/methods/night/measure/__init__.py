"""Measure: a file for each judgement of the scene, which gives a record of plain numbers."""
