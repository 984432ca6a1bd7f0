"""Salted Merkle trees with leaves bound to their place: the twin of contracts/libraries/Merkle.sol."""

from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

_EMPTY = bytes(32)


class Opening(NamedTuple):
    salt: bytes
    data: bytes
    path: Sequence[bytes]

    def leads_to(self, root: bytes, index: int, count: int) -> bool:
        node = _leaf(self.salt, self.data)
        for level, sibling in enumerate(self.path):
            node = parent(sibling, node) if index >> level & 1 else parent(node, sibling)
        return node == root and len(self.path) == (count - 1).bit_length()


# Stands in where the contract looks at no leaf.
NO_OPENING = Opening(_EMPTY, b"", ())


def _leaf(salt: bytes, data: bytes) -> bytes:
    return sha256(b"\0" + salt + data).digest()


def parent(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


class Tree:
    """Each leaf's salt derives from `key`, and tells nothing of the others."""

    def __init__(self, key: bytes, leaves: Sequence[bytes]) -> None:
        self._key, self._leaves = key, leaves
        level = [_leaf(self._salt(index), data) for index, data in enumerate(leaves)]
        self._levels = []
        while len(level) > 1:
            level += [_EMPTY] * (len(level) % 2)
            self._levels.append(level)
            level = list(map(parent, level[::2], level[1::2]))
        self.root = level[0]

    def opening(self, index: int) -> Opening:
        path = [level[index >> height ^ 1] for height, level in enumerate(self._levels)]
        return Opening(self._salt(index), self._leaves[index], path)

    def _salt(self, index: int) -> bytes:
        return sha256(self._key + index.to_bytes(8)).digest()
