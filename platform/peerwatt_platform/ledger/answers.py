"""A cache of the contracts' answers, so that a check asks each question once and need not ask about the past again."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from peerwatt_platform.ledger.model import Head
from peerwatt_platform.ledger.node import Node

_MOST_KEPT = 20_000


class Answers(threading.local):
    """The cache. It is used only inside `remembered`, and each thread has its own."""

    def __init__(self, node: Node) -> None:
        self._node, self._depth = node, 0
        self._head: Head | None = None
        # Answers that hold until the next block, and answers that hold unless the chain is rewritten.
        self._current: dict[Hashable, Any] = {}
        self._lasting: dict[Hashable, Any] = {}

    @contextmanager
    def remembered(self) -> Iterator[None]:
        """Answer repeated questions from the cache. Nothing may be written to the ledger meanwhile."""
        if not self._depth:
            self.refresh()
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def refresh(self) -> None:
        """Forget what a new block may have changed, and everything if the chain was rewritten."""
        before, self._head = self._head, self._node.head()
        if before != self._head or len(self._current) > _MOST_KEPT:
            self._current = {}
            if not before or len(self._lasting) > _MOST_KEPT or self._node.block_hash(before.number) != before.hash:
                self._lasting = {}

    def get(self, question: Hashable, ask: Callable[[], Any], lasts: Callable[[Any], bool]) -> Any:
        """Return the cached answer, or else ask. `lasts` says whether no later block can change an answer."""
        if not self._depth:
            return ask()
        if (answer := self._lasting.get(question, self._current.get(question))) is None:
            answer = ask()
            (self._lasting if lasts(answer) else self._current)[question] = answer
        return answer
