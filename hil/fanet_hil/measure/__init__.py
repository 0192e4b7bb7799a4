"""Turning what happens in a run into figures."""
