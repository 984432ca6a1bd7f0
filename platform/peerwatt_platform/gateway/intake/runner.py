"""Run the routines that are turned on. Each server that is asked has a thread of its own, so one that hangs holds up
neither the other routines nor the cycle.
"""

import threading
from collections.abc import Callable

from peerwatt.errors import InputError
from peerwatt.messages import message_of
from peerwatt_platform.gateway.intake import arrivals, day_ahead, mailbox, mailing, routines, taking, to_do
from peerwatt_platform.gateway.intake.folder import WatchedFolder
from peerwatt_platform.gateway.intake.price_services import REQUEST_GAP_S, TooSoonError
from peerwatt_platform.gateway.intake.settings import intake_settings
from peerwatt_platform.gateway.logs import log, start_thread
from peerwatt_platform.gateway.mail import outbox
from peerwatt_platform.gateway.members.context import Context
from peerwatt_platform.gateway.models.intake import IntakeSettings
from peerwatt_platform.labels import message

# aWATTar allows 100 requests a day. Routines that are not listed run at every tick.
PAUSES_S = {"mailbox": 300, "prices": 900, "bank_files": 300, "to_do": 600}
# After a run that succeeded and left more to do.
_SHORT_PAUSE_S = 60
_LAST_WRITE_S = 2


class Intake:
    """One community's routines. `wake_mailer` is called when one of them has queued mail."""

    def __init__(self, context: Context, wake_mailer: Callable[[], None]) -> None:
        self._context, self._wake_mailer = context, wake_mailer
        self._folder = WatchedFolder(context)
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def start(self, tick_s: float) -> None:
        """Look for what is due every `tick_s` seconds, until `close`."""
        rounds = {"mailbox": self.read_mailbox, "prices": self.fetch_prices, "intake": self.work}
        self._threads = [
            start_thread(f"peerwatt-{name}", self._keep_going, one, tick_s) for name, one in rounds.items()
        ]

    def close(self) -> None:
        """Stop the threads. What one of them is in the middle of is done again at the next start."""
        self._stopping.set()
        for thread in self._threads:
            thread.join(_LAST_WRITE_S)

    def _keep_going(self, one_round: Callable[[], None], tick_s: float) -> None:
        while not self._stopping.is_set():
            try:
                one_round()
            except Exception:
                log.error("intake failed", exc_info=True)
            self._stopping.wait(tick_s)

    def _run(self, name: str, work: Callable[[IntakeSettings], object]) -> None:
        """Run a routine if it is on and due, and note how it went. `work` returns whether it left more to do."""
        context, pause_s, now_s = self._context, PAUSES_S.get(name, 0), self._context.now_s()
        with context.read() as (connection, _):
            state = routines.state_of(connection, name)
            # A turn that is further off than any pause dates from a wrong clock.
            if state is None or now_s < state.next_s <= now_s + 2 * pause_s or self._stopping.is_set():
                return
            settings = intake_settings(connection)
        if pause_s:
            with context.write(beside_others=True) as (connection, _):
                routines.change(connection, name, next_s=now_s + pause_s)
        problem, has_more = "", False
        try:
            has_more = bool(work(settings))
        except TooSoonError:
            with context.write(beside_others=True) as (connection, _):
                routines.change(connection, name, next_s=now_s + REQUEST_GAP_S)
            return
        except InputError as error:
            problem = message_of(error)
        except Exception as error:
            problem = message("settling.internal", kind=type(error).__name__)
            if problem != state.problem:
                log.error("routine failed", extra={"fields": {"routine": name}}, exc_info=True)
        if pause_s or problem != state.problem or not (problem or state.succeeded_s):
            with context.write(beside_others=True) as (connection, _):
                if intake_settings(connection) == settings:
                    routines.record(connection, name, problem, now_s)
                if has_more:
                    routines.change(connection, name, next_s=now_s + _SHORT_PAUSE_S)

    def read_mailbox(self) -> None:
        """Store the files of new mail, if that is due."""
        self._run("mailbox", lambda settings: settings.mailbox and mailbox.collect(self._context, settings.mailbox))

    def fetch_prices(self) -> None:
        """Fetch the prices that are lacking, if that is due."""
        self._run("prices", lambda settings: settings.prices and day_ahead.fetch(self._context, settings.prices))

    def work(self) -> None:
        """Do all that asks no server: read the folder, upload what has arrived, and queue mail."""
        context = self._context
        self._run("folder", lambda _: self._folder.collect())
        with context.read() as (connection, _):
            new, last_mail = arrivals.numbers_of(connection, "new"), outbox.last_mail(connection)
        for number in new:
            if not self._stopping.is_set():
                taking.take(context, number)
        self._run("documents", lambda _: mailing.mail_documents(context))
        self._run("bank_files", lambda settings: mailing.mail_bank_files(context, settings.operator_email))
        self._run("to_do", lambda settings: to_do.tell(context, settings.operator_email))
        with context.read() as (connection, _):
            if outbox.last_mail(connection) != last_mail:
                self._wake_mailer()
