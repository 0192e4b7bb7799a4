"""Routing protocols, a folder for each family. They do no I/O: see `fanet_node.host`."""
