from tests.ledger.chains import anvil, embedded, ledger, rpc, template, world  # noqa: F401
