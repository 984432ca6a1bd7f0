"""Run the agent's loop. A slow gateway or a lost broker holds nothing else up."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from paho.mqtt.client import Client as Broker
from paho.mqtt.client import MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from peerwatt_platform.agent.config import AgentConfig
from peerwatt_platform.agent.discovery import discovery_messages
from peerwatt_platform.agent.exchange import exchange
from peerwatt_platform.agent.home import Home
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.live import LiveLink
from peerwatt_platform.agent.outputs import Outputs
from peerwatt_platform.client import Client, GatewayError

log = logging.getLogger("peerwatt.device")
TICK_S, EXCHANGE_S = 5, 300
_TICKS_PER_LIVE_READING = 2
_RETRY_S = 30


class Agent:
    """Connects a `Home` to the broker, and to the gateway on a thread of its own."""

    def __init__(self, config: AgentConfig, journal: Journal, clock: Callable[[], float] = time.time) -> None:
        self._config, self._journal, self._clock = config, journal, clock
        self._home, self._lock = Home(config, journal), threading.Lock()
        self._status = f"{config.mqtt.prefix}/status"
        self._outputs = Outputs(config)
        self._modes: dict[str, str] = {}
        self._broker = broker = Broker(CallbackAPIVersion.VERSION2)
        broker.username_pw_set(config.mqtt.username, config.mqtt.password)
        if config.mqtt.tls:
            broker.tls_set()
        broker.will_set(self._status, "offline", qos=1, retain=True)
        broker.reconnect_delay_set(1, _RETRY_S)
        broker.on_connect, broker.on_disconnect, broker.on_message = self._connected, self._lost, self._heard
        broker.on_connect_fail = lambda *_: log.warning(
            "no broker answers at %s:%d", config.mqtt.host, config.mqtt.port
        )

    def run(self, stop: threading.Event, tick_s: float = TICK_S, exchange_s: float = EXCHANGE_S) -> None:
        """Publish setpoints and exchange data with the gateway until `stop` is set."""
        # Save at once, so that a folder that cannot be written is an error at the start.
        self._journal.save()
        threads = [
            threading.Thread(target=self._keep_exchanging, args=(stop, exchange_s), daemon=True),
            threading.Thread(
                target=self._keep_live, args=(stop, _TICKS_PER_LIVE_READING * tick_s, exchange_s), daemon=True
            ),
        ]
        for thread in threads:
            thread.start()
        self._broker.connect_async(self._config.mqtt.host, self._config.mqtt.port, keepalive=30)
        self._broker.loop_start()
        try:
            while not stop.wait(tick_s):
                self._publish()
        finally:
            stop.set()
            for topic, payload in self._outputs.farewells():
                self._broker.publish(topic, payload)
            self._broker.publish(self._status, "offline", retain=True)
            self._broker.on_disconnect = None
            self._broker.disconnect()
            self._broker.loop_stop()
            for thread in threads:
                thread.join()
            self._journal.save()

    def _connected(self, broker: Broker, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            log.error("the broker refused the connection: %s", reason)
            return
        log.info("connected to the broker")
        with self._lock:
            self._outputs.forget()
        broker.subscribe([(topic, 0) for topic in sorted({source.topic for source in self._config.sources})])
        for topic, message in (discovery_messages(self._config) | {self._status: "online"}).items():
            broker.publish(topic, message, qos=1, retain=True)

    def _lost(self, *_: Any) -> None:
        log.warning("lost the broker")
        with self._lock:
            self._home.lose_contact()
            self._home.record(self._clock())

    def _heard(self, broker: Broker, _: Any, message: MQTTMessage) -> None:
        with self._lock:
            self._home.hear(message.topic, bytes(message.payload), self._clock(), retained=message.retain)
            self._home.record(self._clock())

    def _publish(self) -> None:
        with self._lock:
            states = self._home.states(now_s := self._clock())
            outputs = list(self._outputs.due(states, now_s))
        for kind in self._config.stores:
            if self._modes.get(kind) != (mode := states[f"{kind}/mode"]):
                self._modes[kind] = mode
                log.info("%s: %s", kind, mode)
        # Neither retained nor queued: an old setpoint is worse than none.
        for topic, state in [
            *((f"{self._config.mqtt.prefix}/{name}", state) for name, state in states.items()),
            *outputs,
        ]:
            self._broker.publish(topic, state)

    def _client(self, token: str) -> Client:
        return Client(self._config.gateway.url, token, timeout_s=15, retries=0)

    def _keep_live(self, stop: threading.Event, every_s: float, unwanted_s: float) -> None:
        site_keys = self._config.site_meter
        with (
            self._client(self._config.token) as client,
            self._client(site_keys.token) if site_keys else nullcontext() as site,
        ):
            link = LiveLink(client, site, self._home, self._lock, self._clock)
            while not stop.is_set():
                try:
                    link.exchange()
                except GatewayError as error:
                    log.log(logging.WARNING if link.wanted else logging.DEBUG, "no live setpoints: %s", error)
                except Exception:
                    log.exception("the live exchange with the gateway failed")
                stop.wait(every_s if link.wanted else unwanted_s)

    def _keep_exchanging(self, stop: threading.Event, every_s: float) -> None:
        with self._client(self._config.token) as client:
            while not stop.is_set():
                wait_s = min(every_s, _RETRY_S)
                try:
                    try:
                        exchange(client, self._journal, send_readings=self._config.gateway.send_readings)
                        wait_s = every_s
                    finally:
                        self._journal.save()
                except (GatewayError, OSError) as error:
                    log.warning("%s", error)
                except Exception:
                    log.exception("the exchange with the gateway failed")
                stop.wait(wait_s)
