"""`peerwatt device` runs the agent that steers a home's battery and car."""

import argparse
import logging
import signal
import threading
from pathlib import Path

from peerwatt_platform.agent.config import load_config
from peerwatt_platform.agent.journal import Journal
from peerwatt_platform.agent.loop import Agent


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the agent's settings: the gateway, the broker and the topics")
    add("--state", type=Path, metavar="FILE", help="where it keeps its state (default: beside the settings)")


def execute(args: argparse.Namespace) -> int:
    """Run the agent until it is interrupted or gets SIGTERM."""
    agent = Agent(load_config(args.file), Journal(args.state or args.file.with_suffix(".state.json")))
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("peerwatt.device").setLevel(logging.INFO)
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    agent.run(stop)
    return 0
