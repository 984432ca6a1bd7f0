"""The agent that runs in a member's home, between an MQTT broker and the gateway.

Start reading in loop.py. home.py turns measurements into setpoints, and feedback.py keeps that loop stable.
exchange.py and live.py talk to the gateway.
"""
