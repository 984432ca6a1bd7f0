"""Bill a live market's periods, keep members' accounts, and answer checks and objections.

Start reading in closing.py, which takes a period's bill step by step. period_inputs.py has the library work it out,
holds.py stops what looks wrong, and issuing.py makes the statements. accounts.py enters them as open items, and
bill_check.py proves one to its member. A `month` in a table or a route is a billing period of any length.
"""
