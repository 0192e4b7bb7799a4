"""Scenario files: their keys, reading them, and what they resolve to."""
