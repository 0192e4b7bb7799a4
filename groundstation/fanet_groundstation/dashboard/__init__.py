"""The dashboard: a page that shows the network as it flies, and the process that serves it."""
