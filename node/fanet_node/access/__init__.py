"""The users' access point: the agent that runs it, and the seam to its radio."""
