"""Work out from the readings what changed hands, in whole Wh and millionths, and what each member would pay alone.

Start reading in terms.py, which rounds the plan and its prices. clearing.py then works out the trades.
"""
