"""What Prometheus can read. Counters are per process."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.requests = Counter(
            "peerwatt_requests", "Requests answered", ["method", "route", "status"], registry=registry
        )
        self.seconds = Histogram("peerwatt_request_seconds", "Time to answer a request", ["route"], registry=registry)
        self.steps = Counter("peerwatt_steps", "Steps that the cycle ran", ["step", "outcome"], registry=registry)
        self.last_round = Gauge(
            "peerwatt_last_round_seconds", "When a round last ended, in Unix time", registry=registry
        )
        self.members = Gauge("peerwatt_members", "Members today", registry=registry)
        self.waiting_days = Gauge("peerwatt_waiting_days", "Days that are over and not settled", registry=registry)
        self.problems = Gauge("peerwatt_problems", "Steps whose last attempt failed", registry=registry)
