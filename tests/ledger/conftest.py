from tests.ledger.chains import anvil, embedded, first_template, first_version, ledger, rpc, template, world  # noqa: F401
