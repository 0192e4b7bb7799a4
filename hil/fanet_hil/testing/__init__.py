"""Testing protocols and programs on a scenario. docs/testing.md describes it."""
