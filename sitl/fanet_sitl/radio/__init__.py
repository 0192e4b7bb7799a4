"""The radio medium that the simulator and the live world share."""
