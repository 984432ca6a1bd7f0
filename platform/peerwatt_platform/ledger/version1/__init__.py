"""All that is particular to version 1 of the contract, which the first release deployed and which cannot be upgraded.

contract.py puts it behind the interface of today's contract, layout.py says what its pages hold, and move.py takes a
ledger from it to a successor. contract.json is the released bytecode, and is never built again.
"""
