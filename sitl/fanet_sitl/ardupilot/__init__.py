"""Flying the user's own ArduPilot SITL binaries: finding, setting up and placing them."""
