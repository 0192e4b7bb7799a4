"""Users' own routers, MACs, mobility models and channels. docs/extending.md describes them.

A name is `FILE.py:Class`, or that of an entry point. Loading one runs its code, so a name comes
only from the command line, a scenario that is to be run, or a node's configuration file.
"""
