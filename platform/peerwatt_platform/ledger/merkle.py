"""Salted Merkle trees whose leaves are bound to their place, as in contracts/libraries/Merkle.sol."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from itertools import chain
from typing import NamedTuple, Protocol

_HASH_BYTES = 32
_EMPTY = bytes(_HASH_BYTES)


class Opening(NamedTuple):
    """A leaf's data with its salt and its Merkle proof."""

    salt: bytes
    data: bytes
    path: Sequence[bytes]

    def leads_to(self, root: bytes, index: int, count: int) -> bool:
        """Say whether this is the leaf at `index` of a tree with that root and `count` leaves."""
        node = _leaf(self.salt, self.data)
        for level, sibling in enumerate(self.path):
            node = parent(sibling, node) if index >> level & 1 else parent(node, sibling)
        return node == root and len(self.path) == (count - 1).bit_length()


# Stands in where the contract looks at no leaf.
NO_OPENING = Opening(_EMPTY, b"", ())


def _leaf(salt: bytes, data: bytes) -> bytes:
    return sha256(b"\0" + salt + data).digest()


def parent(left: bytes, right: bytes) -> bytes:
    """Hash two nodes into their parent."""
    return sha256(b"\1" + left + right).digest()


class Leaves(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> bytes: ...
    def __iter__(self) -> Iterator[bytes]: ...


class Tree:
    """A Merkle tree over the leaves of each of `blocks` in turn.

    Each leaf's salt derives from `key`, and tells nothing of the others.
    """

    def __init__(self, key: bytes, *blocks: Leaves) -> None:
        self._key, self._blocks = key, blocks
        level = b"".join([_leaf(self._salt(index), data) for index, data in enumerate(chain(*blocks))])
        self._levels = []
        while len(level) > _HASH_BYTES:
            level += _EMPTY * (len(level) // _HASH_BYTES % 2)
            self._levels.append(level)
            pairs = range(0, len(level), 2 * _HASH_BYTES)
            level = b"".join([sha256(b"\1" + level[first : first + 2 * _HASH_BYTES]).digest() for first in pairs])
        self.root = level

    def opening(self, index: int) -> Opening:
        """Return a leaf with its salt and its proof."""
        firsts = ((index >> height ^ 1) * _HASH_BYTES for height in range(len(self._levels)))
        path = [level[first : first + _HASH_BYTES] for level, first in zip(self._levels, firsts, strict=True)]
        return Opening(self._salt(index), self._data(index), path)

    def _data(self, index: int) -> bytes:
        for block in self._blocks:
            if index < len(block):
                return block[index]
            index -= len(block)
        raise IndexError("the tree has no such leaf")

    def _salt(self, index: int) -> bytes:
        return sha256(self._key + index.to_bytes(8)).digest()
