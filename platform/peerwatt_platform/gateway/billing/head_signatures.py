"""Sign a head of the chain, and check such a signature."""

from typing import Literal

from eth_account import Account
from eth_account.messages import encode_defunct
from eth_account.signers.local import LocalAccount
from eth_keys.exceptions import BadSignature
from eth_utils import ValidationError

from peerwatt_platform.gateway.models.audit import SignedHead
from peerwatt_platform.ledger.model import to_hex

Signer = Literal["operator", "auditor"]


def sign(head: SignedHead, role: Signer, key: LocalAccount) -> SignedHead:
    """Return the same block under this key's signature."""
    signature = key.sign_message(encode_defunct(text=head.text(role))).signature
    return head.model_copy(update={"signer": key.address, "signature": to_hex(signature)})


def is_signed(head: SignedHead, role: Signer) -> bool:
    """Tell whether the head's `signer` signed it in this role."""
    try:
        return bool(
            Account.recover_message(encode_defunct(text=head.text(role)), signature=head.signature) == head.signer
        )
    except (BadSignature, ValidationError, ValueError):
        return False
