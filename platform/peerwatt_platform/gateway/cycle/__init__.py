"""The steps of the daily cycle. They run in the worker, one at a time, and only they touch the ledger.

Each step writes what it means to do to the database, then does it on the ledger, then notes that it is done. The ledger
takes the same write twice, so a step that was cut short is simply run again.
"""
