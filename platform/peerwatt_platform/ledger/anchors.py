"""Documents that are fixed on the chain by their digest."""

from hashlib import sha256

from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.model import Anchor, to_hex


class Anchors:
    """Anchored documents. The chain learns neither a document's name nor anything to test a guess against."""

    def __init__(self, contracts: Contracts) -> None:
        self._contracts = contracts

    def anchor(self, name: str, document: bytes) -> Anchor:
        """Record a document's salted digest on the chain, where it cannot be changed."""
        identity, salt, digest = self._hashes(name, document)
        self._contracts.current.send(f"the document '{name}'", "operator", "anchor", identity, digest)
        return Anchor(*map(to_hex, (identity, salt, digest)))

    def is_anchored(self, name: str, document: bytes) -> bool:
        """Say whether exactly this document was anchored under that name."""
        identity, _, digest = self._hashes(name, document)
        return self._contracts.current.call("anchors", identity) == digest

    def _hashes(self, name: str, document: bytes) -> tuple[bytes, bytes, bytes]:
        """Return the anchor's id, its salt and the document's digest."""
        derive = self._contracts.connection.derive
        salt = derive("anchor salt", name)
        return derive("anchor", name), salt, sha256(salt + document).digest()
