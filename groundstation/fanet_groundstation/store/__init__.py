"""Telemetry in SQLite. docs/ground-station.md describes the tables."""
