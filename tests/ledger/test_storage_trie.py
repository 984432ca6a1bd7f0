"""The embedded chain's storage trie against the library's own."""

import random

import pytest
from trie import HexaryTrie
from trie.constants import BLANK_NODE_HASH

from peerwatt_platform.ledger.embedded import StorageTrie


@pytest.mark.full
def test_it_has_the_librarys_roots_and_writes_no_other_nodes():
    draw, ours, theirs, root = random.Random(0), {}, HexaryTrie({}), BLANK_NODE_HASH
    # Short keys that share their beginnings give extensions, and nodes small enough to be embedded.
    keys = [bytes(draw.choices((0, 1, 16), k=3)) for _ in range(30)]
    for _ in range(200):
        trie, value_share = StorageTrie(ours, root), draw.random()
        for key in draw.choices(keys, k=draw.randrange(40)):
            trie[key] = theirs[key] = draw.randbytes(draw.choice((1, 33))) * (draw.random() < value_share)
            assert trie[other := draw.choice(keys)] == theirs[other]
        known = set(ours)
        root = trie.root_hash
        assert root == theirs.root_hash and ours.keys() - known <= theirs.regenerate_ref_count().keys()
