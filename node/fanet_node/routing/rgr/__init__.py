"""Reactive-Greedy-Reactive routing. Section numbers are those of Li, St-Hilaire and Kunz."""
