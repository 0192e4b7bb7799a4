"""Talking MAVLink to autopilots: links, telemetry, commands and missions."""
