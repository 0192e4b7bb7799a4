"""A vehicle that speaks MAVLink as ArduPilot does, and flies by the flight model."""
