"""MCA-AODV: lasting routes on demand, switched inside a pipe (Garg, chapter 5)."""
