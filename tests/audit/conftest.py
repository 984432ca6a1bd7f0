from tests.ledger.chains import embedded, template  # noqa: F401
