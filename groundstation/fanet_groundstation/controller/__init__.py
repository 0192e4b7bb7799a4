"""Ramaprasath's SDN controller. It does no I/O: it listens to a `Station` and sends through it."""
