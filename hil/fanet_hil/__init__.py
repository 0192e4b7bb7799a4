"""The harness: scenarios, a runner for each world, measurements, reports, command line."""
