"""Studies: a scenario over a grid of settings, protocols and seeds. See docs/studies.md."""
