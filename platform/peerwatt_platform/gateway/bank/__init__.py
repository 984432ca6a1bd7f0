"""The treasurer's work with the bank: SEPA files out, statements in, and views of what is still open.

The rules are in `peerwatt_platform.bank`, and this package stores their results. Start reading in sepa_files.py for
orders, or in reconciliation.py for statements. billing/accounts.py loads and saves the accounts.
"""
