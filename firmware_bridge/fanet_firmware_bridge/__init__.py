"""Everything about autopilots: positions, MAVLink links, commands, missions and flight logs."""
