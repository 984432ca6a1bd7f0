"""Fix on the chain an allocation rule that the contract does not repeat.

The anchor's id follows from the period's start alone, so a period can have only one rule, and anyone can see that it
has one. The digest is salted with the key of the period's terms.
"""

from hashlib import sha256

from peerwatt.settlement.attested import AttestedRule

NO_RULE = bytes(32)


def rule_anchor_id(start_s: int) -> bytes:
    """Return the id under which a period's rule is anchored."""
    return sha256(b"peerwatt allocation rule 1" + start_s.to_bytes(8)).digest()


def rule_digest(terms_key: bytes, rule: AttestedRule | None) -> bytes:
    """Return what the anchor holds: a digest of the rule's name and of the inputs that no reading changes."""
    if rule is None:
        return NO_RULE
    digest = sha256(sha256(terms_key + b"rule").digest() + f"{rule.name}\n".encode())
    for name, values in sorted(rule.fixed_inputs.items()):
        digest.update(f"{name} {values.shape}\n".encode() + values.astype(">i8").tobytes())
    return digest.digest()
