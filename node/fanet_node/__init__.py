"""What flies: routers, MAC schedulers, the stack that joins them, and the Linux daemon."""
