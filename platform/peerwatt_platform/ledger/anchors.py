"""Documents that are fixed on the chain by their digest."""

from hashlib import sha256

from peerwatt_platform.ledger.contracts import Contracts
from peerwatt_platform.ledger.model import Anchor, to_hex


class Anchors:
    """The chain learns neither a document's name nor anything to test a guess against."""

    def __init__(self, contracts: Contracts) -> None:
        self._contracts = contracts

    def anchor(self, name: str, document: bytes) -> Anchor:
        """Fix a document for good."""
        identity, salt, digest = self._hashes(name, document)
        self._contracts.current.send(f"the document '{name}'", "operator", "anchor", identity, digest)
        return Anchor(*map(to_hex, (identity, salt, digest)))

    def is_anchored(self, name: str, document: bytes) -> bool:
        """Say whether this very document was fixed under that name."""
        identity, _, digest = self._hashes(name, document)
        return self._contracts.current.call("anchors", identity) == digest

    def _hashes(self, name: str, document: bytes) -> tuple[bytes, bytes, bytes]:
        derive = self._contracts.connection.derive
        salt = derive("anchor salt", name)
        return derive("anchor", name), salt, sha256(salt + document).digest()
