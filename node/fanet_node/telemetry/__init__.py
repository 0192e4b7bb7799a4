"""What a node and the ground station tell each other. docs/mqtt-topics.md is the reference."""
