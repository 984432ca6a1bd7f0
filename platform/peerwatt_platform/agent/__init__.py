"""`peerwatt device`: the agent in a home, between its MQTT broker and the gateway."""
