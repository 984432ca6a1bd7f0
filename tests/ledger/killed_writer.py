"""Does the same work twice: once undisturbed, and once in processes that are killed until one gets through.

Arguments: a folder, how many new transactions each life gets, and optionally a node's URL and a keystore.
It prints the balances and events of both, and the number of kills. Each life is a fork, which saves the imports.
"""

import itertools
import json
import os
import signal
import sys
from pathlib import Path

from peerwatt.outages.compensation import Disturbance
from peerwatt.settlement.transfers import Transfer
from peerwatt_platform.ledger import Ledger, embedded, node
from tests.ledger.helpers import PARTIES, corrected, make_period

folder, stride, *on_node = sys.argv[1:]
options = dict(zip(("rpc", "keystore"), on_node, strict=False)) | {"window_s": 0, "enforce_timing": False}


def work(name):
    with Ledger.open(Path(folder, name), **options) as ledger:
        ledger.parts.batches.chunk_entries = 2
        ledger.join(PARTIES)
        period = make_period(intervals=2)
        ledger.commit(period.timeline, period.terms)
        for revision in (period, corrected(period)):
            ledger.attest(revision)
            ledger.finalise(ledger.propose(revision).number)
        ledger.finalise(ledger.propose_transfer("May", Transfer("guarantee", {"bakery": 5, "house-01": -5})).number)
        ledger.compensate(Disturbance("storm", PARTIES[:3], (5, 6, 7), (80, 90, 100)))
        ledger.record_payment("cheque", "bakery", 7)
        return {"balances": ledger.balances(), "events": [event.name for event in ledger.events()]}


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def arm(life):
    """Die after some transactions: at once, a moment later, or halfway through writing the next block."""
    sent, submit = itertools.count(1), node.Node._submit

    def half_save(store, **options):
        # A small cache makes SQLite write to the file before it commits.
        store.file.execute("PRAGMA cache_size = 1")
        store.file.executemany("INSERT OR REPLACE INTO chain VALUES (?, ?)", store.unsaved.items())
        die()

    def counted(*arguments):
        result = submit(*arguments)
        if next(sent) == (int(stride) if life else 1):
            if life % 3 == 0:
                die()
            elif life % 3 == 1 and not on_node:
                embedded._Store.save = half_save
            else:
                signal.signal(signal.SIGALRM, die)
                signal.setitimer(signal.ITIMER_REAL, 0.001 * (1 + life % 11))
        return result

    node.Node._submit = counted


undisturbed = work("undisturbed")
for life in itertools.count():
    if not (child := os.fork()):
        arm(life)
        work("killed")
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
        assert status == 0
        break
print(json.dumps({"undisturbed": undisturbed, "killed": work("killed"), "kills": life}))
