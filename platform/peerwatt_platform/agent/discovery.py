"""The messages from which Home Assistant makes the agent's entities."""

import json
import re

from peerwatt import __version__
from peerwatt_platform.agent.config import AgentConfig

# Home Assistant shows a setpoint as unavailable once it is this old.
EXPIRES_S = 60
_STORES = {"battery": "Battery", "ev": "Car"}
_POWER = {"device_class": "power", "unit_of_measurement": "W"}
_MODE = {"device_class": "enum", "options": ["steered", "instructed", "fallback", "waiting"]}
_ACTIONS = ["self-consumption", "hold", "charge", "discharge", "waiting"]
_OF_A_BATTERY: dict[str, dict[str, object]] = {
    "battery/grid_setpoint": {"name": "Grid setpoint", **_POWER},
    "battery/action": {"name": "Battery action", "device_class": "enum", "options": _ACTIONS},
}


def node_id(config: AgentConfig) -> str:
    """Return the topic prefix as an id that Home Assistant accepts."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", config.mqtt.prefix)


def discovery_messages(config: AgentConfig) -> dict[str, str]:
    """Return the messages by topic. An empty one removes the entity of a store that the file no longer has."""
    sensors: dict[str, dict[str, object] | None] = {
        "feed_in_limit": {"name": "Feed-in limit", **_POWER},
        "draw_limit": {"name": "Draw limit", **_POWER},
    }
    for kind, name in _STORES.items():
        there = kind in config.stores
        sensors[f"{kind}/setpoint"] = {"name": f"{name} setpoint", **_POWER} if there else None
        sensors[f"{kind}/mode"] = {"name": f"{name} mode", **_MODE} if there else None
    for topic, keys in _OF_A_BATTERY.items():
        sensors[topic] = keys if config.battery else None
    node, prefix, messages = node_id(config), config.mqtt.prefix, {}
    for topic, own in sensors.items():
        name = topic.replace("/", "_")
        shared = {
            "unique_id": f"{node}_{name}",
            "state_topic": f"{prefix}/{topic}",
            "availability_topic": f"{prefix}/status",
            "expire_after": EXPIRES_S,
            "device": {"identifiers": [node], "name": "Peerwatt", "sw_version": __version__},
        }
        messages[f"{config.mqtt.discovery_prefix}/sensor/{node}/{name}/config"] = (
            json.dumps(own | shared) if own else ""
        )
    return messages
