"""Plant faults in the code that works out amounts, one at a time, and list those that no test notices.

    nice python scripts/mutate_money.py [--workers N] [--remember FILE] [--seconds S] [NAME ...]

A NAME is a folder, a module or a function, such as documents, gateway.billing.closing or billing.fees.fee_charges.

mutmut (`pip install '.[mutation]'`) writes the faults. Its own runner starts pytest for each, which takes longer than
most of these tests. Here the tests are collected once, and run once to see which statements each reaches. Forked
workers then take the faults in batches, and swap a function's code in memory. A fault gets only the tests that reach
it: first those that noticed a fault near it, then the quickest. Fixtures of session scope are made without it.

No fault is planted in a `raise`, in a call of `message` or in prose. A fault that changes no amount and no date is
listed in mutate_money_harmless.toml, with the reason. Any other that survives makes the script exit with 1.
"""

import argparse
import ast
import difflib
import gc
import hashlib
import importlib
import inspect
import os
import pickle
import re
import shelve
import shutil
import signal
import sys
import tempfile
import time
import tomllib
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol
from coverage import Coverage
from mutmut.mutation.file_mutation import mutate_file_contents

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = Path(__file__).with_name("mutate_money_harmless.toml")
PACKAGES = {"peerwatt": "optimizer", "peerwatt_platform": "platform"}
_LIBRARY_TESTS = ("billing", "core/test_billing.py", "core/test_clearing_rules.py", "treasury/test_tax_details.py")
_DOCUMENT_TESTS = tuple(f"treasury/test_{one}.py" for one in ("documents", "document_figures", "tax_details", "swiss"))
_BANK_TESTS = tuple(f"treasury/test_{name}.py" for name in ("bank_*", "open_items", "payments", "sepa_*"))
_BOOK_TESTS = ("treasury/test_book_*.py",)
_BILL_TESTS = (*_BOOK_TESTS, "treasury/test_bill_*.py")
# The files that get faults, and the tests that are to notice them. Tests that start a gateway are too slow for this.
MUTATED = {
    "peerwatt/billing/*.py": _LIBRARY_TESTS,
    "peerwatt/settlement/*.py": _LIBRARY_TESTS,
    "peerwatt/pricing/fixed.py": _LIBRARY_TESTS,
    "peerwatt/schedule/grid_costs.py": _LIBRARY_TESTS,
    "peerwatt/studies/run_billing.py": _LIBRARY_TESTS,
    "peerwatt_platform/documents/*.py": _DOCUMENT_TESTS,
    "peerwatt_platform/bank/*.py": _BANK_TESTS,
    "peerwatt_platform/gateway/bank/*.py": _BOOK_TESTS,
    "peerwatt_platform/gateway/documents/fee_invoices.py": _BOOK_TESTS,
    "peerwatt_platform/gateway/billing/*.py": _BILL_TESTS,
}
# A fault that makes a test take this many times as long has made a loop endless, and counts as noticed.
SLOWER_AT_MOST = 5
# A worker takes a second to warm up, and an interrupted run loses its batch.
_BATCH = 200
# mutmut wraps a text in XX. Prose and the keys of labels hold no amount.
_WORDING = re.compile(r"XX.*[a-z][ .][a-z].*XX")
_MARK = "__mutmut_"


@dataclass(frozen=True)
class Fault:
    module: str
    # With its class, if it is a method.
    function: str
    # The line as it reads with the fault.
    line: str
    # The whole function with the fault, under the name f.
    code: str
    # The lines of the statement that it is in.
    lines: range

    @property
    def place(self) -> str:
        """Return the function's name without the package."""
        return f"{self.module.partition('.')[2]}.{self.function}"

    @property
    def key(self) -> str:
        """Return a name that changes whenever the function does."""
        return hashlib.sha256(f"{self.place} {self.code}".encode()).hexdigest()

    def switch(self) -> Callable[[], None]:
        """Return what puts the fault into its function, and takes it out again when it is called again."""
        names = vars(module := importlib.import_module(self.module)).copy()
        head = "from __future__ import annotations\n" + "class Owner:\n" * ("." in self.function)
        exec(head + self.code, names)
        found = reduce(getattr, self.function.split("."), module), names["Owner"].f if "Owner" in names else names["f"]
        sound, faulty = (getattr(function, "__func__", function) for function in found)

        def swap() -> None:
            for part in ("__code__", "__defaults__", "__kwdefaults__"):
                before = getattr(sound, part)
                setattr(sound, part, getattr(faulty, part))
                setattr(faulty, part, before)

        return swap


def _is_within(name: str, others: Sequence[str]) -> bool:
    return any(f"{name}.".startswith(f"{other}.") for other in others)


def _is_wording(node: ast.AST) -> bool:
    return isinstance(node, ast.Raise) or (isinstance(node, ast.Call) and ast.unparse(node.func) == "message")


def _faults(module: str, source: str) -> Iterator[Fault]:
    mutated, nodes = mutate_file_contents(module, source), list(ast.walk(ast.parse(source)))
    statements = [range(node.lineno, node.end_lineno + 1) for node in nodes if isinstance(node, ast.stmt)]
    wording = [((n.lineno, n.col_offset), (n.end_lineno, n.end_col_offset)) for n in nodes if _is_wording(n)]
    whole, codes = mutated.code.splitlines(), {}
    for name, span in mutated.line_span_by_function_name.items():
        codes[name] = "\n".join(whole[span.start - 1 : span.end]).replace(name, "f")
    for name, span in mutated.source_span_by_mutant_name.items():
        function = name.rpartition(_MARK)[0]
        texts = ([line.strip() for line in codes[one].splitlines()] for one in (f"{function}{_MARK}orig", name))
        changes = list(difflib.unified_diff(*(list(filter(None, text)) for text in texts), n=0))[2:]
        added, removed = (" ".join(line[1:] for line in changes if line[0] == sign) for sign in "+-")
        is_wording = any(start <= (span.start_line, span.start_column) < end for start, end in wording)
        # A change of case tells nothing that the XX does not, and zip's `strict` only guards.
        same = len({re.sub(r"strict=\w+", "", text).lower() for text in (added, removed)}) == 1
        if not (is_wording or same or _WORDING.search(added)):
            lines = min((own for own in statements if span.start_line in own), key=len)
            yield Fault(module, function[2:].replace("ǁ", "."), added or f"without {removed}", codes[name], lines)


def find_faults(
    only: list[str], left_out: list[str], memory: MutableMapping[str, Any]
) -> tuple[list[Fault], list[str]]:
    """Return the faults and the paths of their tests."""
    faults: list[Fault] = []
    tests: set[str] = set()
    for pattern, own_tests in MUTATED.items():
        folder = ROOT / PACKAGES[pattern.partition("/")[0]]
        for path in sorted(folder.glob(pattern)):
            module = ".".join(path.relative_to(folder).with_suffix("").parts)
            short = module.partition(".")[2]
            wanted = not only or _is_within(short, only) or any(_is_within(name, [short]) for name in only)
            if wanted and not _is_within(short, left_out):
                source = path.read_text(encoding="utf-8")
                if (key := hashlib.sha256(f"{module} {source}".encode()).hexdigest()) not in memory:
                    memory[key] = list(_faults(module, source))
                own = (fault for fault in memory[key] if not _is_within(fault.place, left_out))
                faults += (fault for fault in own if not only or _is_within(fault.place, only))
                tests |= {str(found) for name in own_tests for found in (ROOT / "tests").glob(name)}
    return faults, sorted(tests)


class Survey:
    """A pytest plugin that notes what each test costs and reaches. A module's fixture counts for all that use it."""

    def __init__(self, modules: set[str]) -> None:
        self._paths = {module: inspect.getfile(importlib.import_module(module)) for module in modules}
        self._coverage = Coverage(data_file=None, config_file=False, include=list(self._paths.values()))
        self._shared_s: dict[str, float] = {}
        self._test, self._kept_s = "", 0.0

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[Any]) -> Generator[None, Any, Any]:
        if fixturedef.scope == "function":
            return (yield)
        started = time.process_time()
        self._coverage.switch_context(fixturedef.argname)
        value = yield
        self._coverage.switch_context(self._test)
        if fixturedef.scope == "session":
            self._kept_s += time.process_time() - started
        else:
            self._shared_s[fixturedef.argname] = time.process_time() - started
        return value

    def run(self, session: pytest.Session) -> dict[str, Any]:
        """Run the tests without any fault. Name each by its place among the session's."""
        session.config.pluginmanager.register(self)
        seconds, failed, users = [], [], defaultdict(set)
        with self._coverage.collect():
            for at, (item, following) in enumerate(zip_longest(session.items, session.items[1:])):
                self._test, self._kept_s, started = str(at), 0, time.process_time()
                self._coverage.switch_context(self._test)
                failed += [report.longreprtext for report in runtestprotocol(item, False, following) if report.failed]
                shared = self._shared_s.keys() & item.fixturenames
                seconds.append(time.process_time() - started - self._kept_s + sum(map(self._shared_s.get, shared)))
                for context in (self._test, *shared):
                    users[context].add(at)
        reaching = {
            (module, line): set().union(*(users[context] for context in contexts))
            for module, path in self._paths.items()
            for line, contexts in self._coverage.get_data().contexts_by_lineno(path).items()
        }
        return {"seconds": seconds, "reaching": reaching, "failed": failed, "modules": list(sys.modules)}


def _passes(items: list[pytest.Item], seconds: Mapping[pytest.Item, float]) -> int:
    """Run tests until one fails, and return how many passed. Only the session's fixtures are kept."""
    for passed, (item, following) in enumerate(zip_longest(items, items[1:])):
        limit_s = 4 + SLOWER_AT_MOST * seconds[item]
        signal.setitimer(signal.ITIMER_PROF, limit_s)
        # A deadlock uses no processor time, and ends the worker.
        signal.setitimer(signal.ITIMER_REAL, 30 * limit_s)
        if any(report.failed for report in runtestprotocol(item, False, following or item.session)):
            with suppress(Exception):
                item.session._setupstate.teardown_exact(item.session)
            return passed
    return len(items)


def _fork(job: Callable[[], object]) -> int:
    """Start a worker in a folder of its own. What the job returns is left there for `_outcome`."""
    if worker := os.fork():
        return worker
    try:
        (folder := Path(f"worker-{os.getpid()}").resolve()).mkdir()
        os.environ["PYTEST_DEBUG_TEMPROOT"] = str(folder)
        (folder / "outcome").write_bytes(pickle.dumps(job()))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _outcome(worker: int) -> Any:
    """Return what a worker's job returned, or None if it was ended before."""
    path = Path(f"worker-{worker}/outcome")
    outcome = pickle.loads(path.read_bytes()) if path.exists() else None
    shutil.rmtree(path.parent, ignore_errors=True)
    return outcome


class Trial:
    """A pytest plugin that takes the place of its loop over the tests.

    No test runs in this process: Typst and the gateway start threads, which a fork would lose.
    """

    def __init__(self, faults: list[Fault], workers: int, seconds: float, memory: MutableMapping[str, Any]) -> None:
        self._faults, self._workers, self._budget_s, self._memory = faults, workers, seconds, memory
        self._seconds: dict[pytest.Item, float] = {}
        self._reaching: dict[tuple[str, int], list[pytest.Item]] = {}
        self._switch: Callable[[], None] = lambda: None
        self.survivors: list[Fault] | None = None

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            return True
        survey = Survey({fault.module for fault in self._faults})
        found = _outcome(os.waitpid(_fork(partial(survey.run, session)), 0)[0])
        if found["failed"]:
            print("Tests fail without any fault:", *found["failed"], sep="\n")
            return True
        # Else each worker would import what the source imports late.
        for module in found["modules"]:
            with suppress(Exception):
                importlib.import_module(module)
        self._seconds = dict(zip(session.items, found["seconds"], strict=True))
        self._reaching = {line: [session.items[at] for at in own] for line, own in found["reaching"].items()}
        # Else each worker's collector would copy all of the parent's memory.
        gc.freeze()
        self.survivors = list(self._try_all())
        return True

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[Any]) -> Generator[None, Any, Any]:
        if fixturedef.scope != "session":
            return (yield)
        self._switch()
        left_s, _ = signal.setitimer(signal.ITIMER_PROF, 0)
        try:
            return (yield)
        finally:
            signal.setitimer(signal.ITIMER_PROF, left_s)
            self._switch()

    def _try_batch(self, batch: list[Fault]) -> list[Fault] | None:
        """Return the survivors, or None if a fault has left something behind that fails tests by itself."""
        signal.signal(signal.SIGPROF, lambda *_: pytest.fail("It takes too long."))
        survivors, noticed = [], Counter[tuple[object, pytest.Item]]()
        for fault in batch:
            reaching = {item for line in fault.lines for item in self._reaching.get((fault.module, line), ())}
            around = fault.lines, fault.function, fault.module
            items = sorted(reaching, key=lambda item: ([-noticed[part, item] for part in around], self._seconds[item]))
            before_s = accumulate((self._seconds[item] for item in items), initial=0)
            items = [item for item, spent_s in zip(items, before_s, strict=False) if spent_s < self._budget_s]
            self._switch = fault.switch()
            self._switch()
            if (passed := _passes(items, self._seconds)) == len(items):
                survivors.append(fault)
            else:
                noticed.update((part, items[passed]) for part in around)
            self._switch()
        self._switch, failed = lambda: None, list(dict.fromkeys(item for _, item in noticed))
        if (passed := _passes(failed, self._seconds)) < len(failed):
            print(f"{failed[passed].nodeid} now fails without any fault.", flush=True)
            return None
        return survivors

    def _try_all(self) -> Iterator[Fault]:
        size = min(_BATCH, len(self._faults) // self._workers + 1)
        waiting = [self._faults[at : at + size] for at in range(0, len(self._faults), size)]
        running: dict[int, list[Fault]] = {}
        while waiting or running:
            if waiting and len(running) < self._workers:
                batch = waiting.pop(0)
                running[_fork(partial(self._try_batch, batch))] = batch
                continue
            worker, _ = os.wait()
            batch, survivors = running.pop(worker), _outcome(worker)
            # Halve the batch until the fault that ends or spoils its worker stands alone. It counts as noticed.
            if survivors is None:
                print(f"A worker was lost with {len(batch)} faults, from {batch[0].place}: {batch[0].line}", flush=True)
            if survivors is None and (half := len(batch) // 2):
                waiting += [batch[:half], batch[half:]]
                continue
            for fault in batch:
                if fault in (survivors or ()):
                    print(f"{fault.place}: {fault.line}", flush=True)
                    yield fault
                else:
                    self._memory[fault.key] = "noticed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--remember", type=Path, help="note faults here, and skip those that were noticed before")
    parser.add_argument("--seconds", type=float, default=20, help="of tests that a fault must pass to survive")
    given = parser.parse_args()
    listed = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))
    harmless = {(place, line) for group in listed["harmless"] for place, own in group["faults"].items() for line in own}
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    sys.path[:0] = [str(ROOT / folder) for folder in PACKAGES.values()]
    with (
        tempfile.TemporaryDirectory() as folder,
        shelve.open(str((given.remember or Path(folder, "memory")).resolve())) as memory,
    ):
        os.chdir(folder)
        # mutmut reads its settings from the current folder.
        Path("pyproject.toml").write_text(f"[tool.mutmut]\nsource_paths = {list(PACKAGES)}\n", encoding="utf-8")
        faults, tests = find_faults(given.names, list(listed["left_out"]), memory)
        if not faults:
            parser.error(f"no fault is planted in {', '.join(given.names)}")
        untried = [fault for fault in faults if fault.key not in memory and (fault.place, fault.line) not in harmless]
        trial = Trial(untried, given.workers, given.seconds, memory)
        options = ["-qq", "--assert=plain", "--capture=sys", "-p", "no:cacheprovider", "--tb=native", "-W", "ignore"]
        pytest.main([*options, "-m", "", "-k", "not postgres", *tests], plugins=[trial])
        os.chdir(ROOT)
    if trial.survivors is None:
        return 2
    planted = Counter(fault.module for fault in faults)
    excused = Counter(fault.module for fault in faults if (fault.place, fault.line) in harmless)
    survived = Counter(fault.module for fault in trial.survivors)
    for module, count in planted.items():
        noticed = count - excused[module] - survived[module]
        print(f"{module}: {count} planted, {noticed} noticed, {excused[module]} harmless, {survived[module]} survived")
    print(f"{len(faults):,} faults planted, {len(untried):,} tried, {len(trial.survivors):,} survived unexplained.")
    return int(bool(trial.survivors))


if __name__ == "__main__":
    sys.exit(main())
