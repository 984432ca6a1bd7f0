"""Write the agent's values to the topics of other programs, in their own form and no more often than needed."""

from collections.abc import Iterator, Mapping
from math import inf

from peerwatt_platform.agent.config import AgentConfig, OutputKeys

# What a value says while the agent cannot steer.
_UNKNOWN = ("None", "waiting")


class Outputs:
    """The `[[outputs]]` of the agent's file, with what each was last sent."""

    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        # By output: the payload that was sent last, and when.
        self._sent: dict[int, tuple[str, float]] = {}

    def due(self, states: Mapping[str, str], now_s: float) -> Iterator[tuple[str, str]]:
        """Yield each topic and payload that has changed, or is to be repeated."""
        for number, keys in enumerate(self._config.outputs):
            payload = _payload(keys, states)
            last, sent_s = self._sent.get(number, (None, -inf))
            if payload is not None and (payload != last or abs(now_s - sent_s) >= (keys.repeat_s or inf)):
                self._sent[number] = payload, now_s
                yield keys.topic, payload

    def forget(self) -> None:
        """Forget what was sent, so that it goes out again. A broker that was away may have lost it."""
        self._sent.clear()

    def farewells(self) -> list[tuple[str, str]]:
        """Return the topics and payloads that hand control back."""
        return [(keys.topic, keys.release) for keys in self._config.outputs if keys.release is not None]


def _payload(keys: OutputKeys, states: Mapping[str, str]) -> str | None:
    if keys.value is None:
        return keys.payload
    if (state := states.get(keys.value, "None")) in _UNKNOWN:
        return keys.release
    return keys.payload.replace("{value}", keys.words.get(state, state))
