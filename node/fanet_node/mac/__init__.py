"""MAC schedulers: what a node does between its router and its radio. They do no I/O."""
