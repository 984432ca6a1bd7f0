"""Send the gateway what is measured now, and fetch the setpoints that it works out from the site's meter."""

import logging
from collections.abc import Callable
from threading import Lock

from peerwatt_platform.agent.home import Home
from peerwatt_platform.client import Client, GatewayError

log = logging.getLogger("peerwatt.device")


class LiveLink:
    """`site` is the client that may send the site's meter, where this agent reads it. `lock` guards the home."""

    def __init__(self, client: Client, site: Client | None, home: Home, lock: Lock, clock: Callable[[], float]) -> None:
        self._client, self._site, self._home, self._lock, self._clock = client, site, home, lock, clock
        # Whether the community steers by a site meter. No reading leaves the home until the gateway has said so.
        self.wanted = False

    def exchange(self) -> None:
        """Send the readings, and fetch the setpoints. After a `GatewayError` the last ones run out by themselves."""
        with self._lock:
            reading, site = self._home.live_reading(asked_s := self._clock()), self._home.site_reading(asked_s)
        if self.wanted and self._site and site:
            try:
                self._site.send_site_reading(site.kw, age_s=max(asked_s - site.heard_s, 0))
            except GatewayError as error:
                # Another meter, or the members' sum, may still tell the site's flow.
                log.warning("the site's reading was not taken: %s", error)
        if self.wanted and reading:
            battery, ev = reading.stores.get("battery"), reading.stores.get("ev")
            try:
                self._client.send_live_reading(reading.home_kw, battery=battery, ev=ev)
            except GatewayError as error:
                if error.code != "not_found":
                    raise
        found = self._client.live_setpoints()
        self.wanted = found is not None
        with self._lock:
            self._home.steer(found, asked_s)
