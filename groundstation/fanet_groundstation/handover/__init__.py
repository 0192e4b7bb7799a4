"""The handover policy: how strongly each UAV transmits, and which users it serves."""
