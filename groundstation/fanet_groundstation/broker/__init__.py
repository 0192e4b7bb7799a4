"""The MQTT broker that the ground station runs: Mosquitto, or amqtt in its place."""
