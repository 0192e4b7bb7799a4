"""Routers to measure the others against."""
