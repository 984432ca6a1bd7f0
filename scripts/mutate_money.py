"""Plant faults in the code that works out amounts, one at a time, and list those that no test notices.

    nice python scripts/mutate_money.py [--workers N] [--remember FILE] [--seconds S] [NAME ...]

A NAME is a folder, a module or a function, such as documents, gateway.billing.closing or billing.fees.fee_charges.

mutmut (`pip install '.[mutation]'`) writes the faults into a temporary copy. Its own runner starts pytest for each,
which takes longer than most of these tests. Here the tests are collected once, and run once to see which functions each
reaches. Forked workers then take the faults in batches. A fault gets only the tests that reach it: first those that
noticed another fault in the same function, then the quickest.

A fault that changes no amount and no date is listed in mutate_money_harmless.toml, with the reason. Any other that
survives makes the script exit with 1.
"""

import argparse
import difflib
import gc
import importlib
import os
import pickle
import re
import shutil
import signal
import sys
import tempfile
import time
import tomllib
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import Any, TextIO

import pytest
from _pytest.runner import runtestprotocol
from mutmut.mutation import trampoline
from mutmut.mutation.file_mutation import MutatedFile, mutate_file_contents

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = Path(__file__).with_name("mutate_money_harmless.toml")
PACKAGES = {"peerwatt": "optimizer", "peerwatt_platform": "platform"}
_LIBRARY_TESTS = ("billing", "core/test_billing.py", "core/test_clearing_rules.py")
_DOCUMENT_TESTS = tuple(f"treasury/test_{name}.py" for name in ("documents", "document_figures", "tax_details"))
_GATEWAY_TESTS = tuple(f"gateway/test_{name}.py" for name in ("bills", "money", "partial_bills", "late_membership"))
# The files that get faults, and the tests that are to notice them.
MUTATED = {
    "peerwatt/billing/*.py": _LIBRARY_TESTS,
    "peerwatt/settlement/*.py": _LIBRARY_TESTS,
    "peerwatt/pricing/fixed.py": _LIBRARY_TESTS,
    "peerwatt/schedule/grid_costs.py": _LIBRARY_TESTS,
    "peerwatt/studies/run_billing.py": _LIBRARY_TESTS,
    "peerwatt_platform/documents/*.py": _DOCUMENT_TESTS,
    "peerwatt_platform/bank/*.py": ("treasury",),
    "peerwatt_platform/gateway/bank/*.py": ("treasury",),
    "peerwatt_platform/gateway/documents/*.py": ("treasury",),
    "peerwatt_platform/gateway/billing/*.py": ("treasury", *_GATEWAY_TESTS),
}
# A fault that makes the tests take this many times as long has made a loop endless, and counts as noticed.
SLOWER_AT_MOST = 5
# A worker takes a second to warm up, and an interrupted run loses its batch.
_BATCH = 40
# mutmut wraps a text in XX. Prose and the keys of labels hold no amount.
_WORDING = re.compile(r"XX.*[a-z][ .][a-z].*XX")
_MARK = "__mutmut_"


@dataclass(frozen=True)
class Fault:
    module: str
    # Of mutmut's copy of the function.
    name: str
    # The line as it reads with the fault.
    line: str

    @property
    def function(self) -> str:
        """Return the name under which mutmut reports a call."""
        return f"{self.module}.{self.name.rpartition(_MARK)[0]}"

    @property
    def place(self) -> str:
        """Return the function's name as people write it, without the package."""
        return f"{self.module.partition('.')[2]}.{self.name.rpartition(_MARK)[0][2:].replace('ǁ', '.')}"


def _is_within(name: str, others: Sequence[str]) -> bool:
    return any(f"{name}.".startswith(f"{other}.") for other in others)


def _faults(module: str, mutated: MutatedFile) -> Iterator[Fault]:
    code, lines = mutated.code.splitlines(), {}
    for name, span in mutated.line_span_by_function_name.items():
        lines[name] = [line.replace(name, "f").strip() for line in code[span.start - 1 : span.end] if line.strip()]
    for name in (name for name in lines if not name.endswith(f"{_MARK}orig")):
        changes = list(difflib.unified_diff(lines[f"{name.rpartition(_MARK)[0]}{_MARK}orig"], lines[name], n=0))[2:]
        added, removed = (" ".join(line[1:] for line in changes if line[0] == sign) for sign in "+-")
        # A change of case tells nothing that the XX does not.
        if not _WORDING.search(added) and (added.lower() != removed.lower()):
            yield Fault(module, name, added or f"without {removed}")


def plant(work: Path, only: list[str], left_out: list[str]) -> tuple[list[Fault], list[str]]:
    """Copy the source and the tests, and return the faults and the tests' paths. A fault is off until named."""
    for name, folder in (*PACKAGES.items(), ("tests", "")):
        shutil.copytree(ROOT / folder / name, work / name, ignore=shutil.ignore_patterns("__pycache__"))
    (work / "examples").symlink_to(ROOT / "examples")
    # mutmut reads its settings from the current folder.
    (work / "pyproject.toml").write_text(f"[tool.mutmut]\nsource_paths = {list(PACKAGES)}\n", encoding="utf-8")
    faults: list[Fault] = []
    tests: set[str] = set()
    for path, pattern in sorted((found, one) for one in MUTATED for found in work.glob(one)):
        module = ".".join(path.relative_to(work).with_suffix("").parts)
        short = module.partition(".")[2]
        wanted = not only or _is_within(short, only) or any(_is_within(name, [short]) for name in only)
        if wanted and not _is_within(short, left_out):
            mutated = mutate_file_contents(str(path), path.read_text(encoding="utf-8"))
            path.write_text(mutated.code, encoding="utf-8")
            own = (fault for fault in _faults(module, mutated) if not _is_within(fault.place, left_out))
            faults += (fault for fault in own if not only or _is_within(fault.place, only))
            tests |= {str(found) for name in MUTATED[pattern] for found in (work / "tests").glob(name)}
    return faults, sorted(tests)


class Survey:
    """A pytest plugin that notes what each test costs and reaches. A shared fixture counts for all that use it."""

    def __init__(self) -> None:
        self._called: set[str] = set()
        self._shared: dict[str, tuple[float, set[str]]] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[Any]) -> Generator[None, Any, Any]:
        started = time.process_time()
        value = yield
        if fixturedef.scope != "function":
            self._shared[fixturedef.argname] = time.process_time() - started, set(self._called)
        return value

    def run(self, session: pytest.Session) -> dict[str, Any]:
        """Run the tests without any fault."""
        session.config.pluginmanager.register(self)
        trampoline.record_trampoline_hit = lambda name, caller: self._called.add(name)
        trampoline.set_mutant_under_test("stats")
        tests, failed = [], []
        for item, following in zip_longest(session.items, session.items[1:]):
            self._called, started = set(), time.process_time()
            failed += [item.nodeid for report in runtestprotocol(item, False, following) if report.failed]
            shared = [self._shared[name] for name in item.fixturenames if name in self._shared]
            reached = self._called.union(*(called for _, called in shared))
            tests.append((time.process_time() - started, sum(seconds for seconds, _ in shared), sorted(reached)))
        return {"tests": tests, "failed": failed, "modules": list(sys.modules)}


def _passes(items: list[pytest.Item]) -> int:
    """Run tests until one fails, and return how many passed."""
    for passed, (item, following) in enumerate(zip_longest(items, items[1:])):
        if any(report.failed for report in runtestprotocol(item, False, following)):
            with suppress(Exception):
                item.session._setupstate.teardown_exact(None)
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

    def __init__(self, faults: list[Fault], workers: int, seconds: float, memory: TextIO) -> None:
        self._faults, self._workers, self._budget_s, self._memory = faults, workers, seconds, memory
        self._seconds: dict[pytest.Item, float] = {}
        self._reaching: dict[str, list[pytest.Item]] = defaultdict(list)
        self.survivors: list[Fault] | None = None

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            return True
        found = _outcome(os.waitpid(_fork(partial(Survey().run, session)), 0)[0])
        if found["failed"]:
            print("These fail without any fault:", *found["failed"], sep="\n  ")
            return True
        # Else each worker would import what the source imports late.
        for module in found["modules"]:
            with suppress(Exception):
                importlib.import_module(module)
        tests = zip(session.items, found["tests"], strict=True)
        for item, (seconds, _, functions) in sorted(tests, key=lambda test: sum(test[1][:2])):
            self._seconds[item] = seconds
            for function in functions:
                self._reaching[function].append(item)
        # Else each worker's collector would copy all of the parent's memory.
        gc.freeze()
        self.survivors = list(self._try_all())
        return True

    def _limit(self, items: list[pytest.Item]) -> None:
        limit_s = 15 + SLOWER_AT_MOST * sum(self._seconds[item] for item in items)
        signal.setitimer(signal.ITIMER_PROF, limit_s)
        # A deadlock uses no processor time.
        signal.setitimer(signal.ITIMER_REAL, 30 * limit_s)

    def _try_batch(self, batch: list[Fault]) -> list[Fault] | None:
        """Return the survivors, or None if a fault has left something behind that fails tests by itself."""
        survivors, noticed = [], Counter[tuple[str, pytest.Item]]()
        for fault in batch:
            items = sorted(self._reaching[fault.function], key=lambda item: -noticed[fault.function, item])
            before_s = accumulate((self._seconds[item] for item in items), initial=0)
            items = [item for item, spent_s in zip(items, before_s, strict=False) if spent_s < self._budget_s]
            self._limit(items)
            trampoline.set_mutant_under_test(f"{fault.module}.{fault.name}")
            if (passed := _passes(items)) == len(items):
                survivors.append(fault)
            else:
                noticed[fault.function, items[passed]] += 1
        trampoline.set_mutant_under_test("")
        self._limit(failed := list(dict.fromkeys(item for _, item in noticed)))
        return survivors if _passes(failed) == len(failed) else None

    def _try_all(self) -> Iterator[Fault]:
        waiting = [self._faults[at : at + _BATCH] for at in range(0, len(self._faults), _BATCH)]
        running: dict[int, list[Fault]] = {}
        while waiting or running:
            if waiting and len(running) < self._workers:
                batch = waiting.pop(0)
                running[_fork(partial(self._try_batch, batch))] = batch
                continue
            worker, _ = os.wait()
            batch, survivors = running.pop(worker), _outcome(worker)
            # Halve the batch until the fault that ends or spoils its worker stands alone. It counts as noticed.
            if survivors is None and (half := len(batch) // 2):
                waiting += [batch[:half], batch[half:]]
                continue
            for fault in batch:
                if fault in (survivors or ()):
                    print(f"{fault.place}: {fault.line}", flush=True)
                    yield fault
                else:
                    print(repr(fault), file=self._memory, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--remember", type=Path, default=os.devnull, help="note noticed faults here, and skip them later"
    )
    parser.add_argument("--seconds", type=float, default=20, help="of tests that a fault must pass to survive")
    given = parser.parse_args()
    listed = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))
    harmless = {(place, line) for group in listed["harmless"] for place, own in group["faults"].items() for line in own}
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with given.remember.open("a", encoding="utf-8") as memory, tempfile.TemporaryDirectory() as folder:
        noticed = set(given.remember.read_text(encoding="utf-8").splitlines())
        os.chdir(folder)
        sys.path.insert(0, folder)
        faults, tests = plant(Path(folder), given.names, list(listed["left_out"]))
        if not faults:
            parser.error(f"no fault is planted in {', '.join(given.names)}")
        untried = [
            fault for fault in faults if repr(fault) not in noticed and (fault.place, fault.line) not in harmless
        ]
        trial = Trial(untried, given.workers, given.seconds, memory)
        options = ["-qq", "--import-mode=importlib", "--assert=plain", "--capture=sys", "-p", "no:cacheprovider"]
        pytest.main([*options, "--tb=native", "-W", "ignore", "-k", "not postgres", *tests], plugins=[trial])
        os.chdir(ROOT)
    if trial.survivors is None:
        return 2
    print(f"{len(faults):,} faults planted, {len(untried):,} tried, {len(trial.survivors):,} survived unexplained.")
    return int(bool(trial.survivors))


if __name__ == "__main__":
    sys.exit(main())
