"""The community's bank account: SEPA files out, statements in, and what is still to be paid.

reader.py turns any statement into the entries of entries.py, and matching.py finds whose they are. sepa_plan.py decides
what a SEPA file holds, and sepa.py writes it. Amounts are in millionths, and positive when money comes in.
"""
