"""The simulator's stand-in for MQTT at QoS 1 over TLS and TCP, whose packets cross the mesh."""
