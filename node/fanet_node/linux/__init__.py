"""The node on Linux: the daemon, and its ways into the kernel and the radio interface."""
