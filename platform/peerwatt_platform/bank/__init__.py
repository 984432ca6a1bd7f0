"""The community's bank account: SEPA files out, statements in, and what is still to be paid.

Amounts are in millionths, and positive when money comes in to the community.
"""
