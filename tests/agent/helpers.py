"""A home's settings, and a real broker."""

import shutil
import socket
import subprocess
import time

import tomlkit

BATTERY = {"level": "home/soc", "power": {"topic": "home/inverter", "key": "battery.kw", "scale": -1000}}
BATTERY |= {"capacity_kwh": 10, "power_kw": 5}


def write_config(folder, url="https://energy.example.org", token="pwt_test", **keys):
    keys = {"gateway": {"url": url, "token": token}, "meter": {"power": "home/grid"}, "battery": BATTERY} | keys
    (folder / "device.toml").write_text(tomlkit.dumps(keys), encoding="utf-8")
    return folder / "device.toml"


def until(condition, what="the condition", timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.02)
    return found


class Mosquitto:
    """A broker of the test's own, on the loopback address. It keeps its port when it is restarted."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.file = folder / "mosquitto.conf"
        self.file.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")

    def start(self):
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        assert program, "mosquitto is missing: install it"
        self.process = subprocess.Popen([program, "-c", self.file], stderr=subprocess.DEVNULL)
        until(self._listens, "the broker")

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
