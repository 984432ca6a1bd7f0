"""Work out from the readings what changed hands, in whole Wh and millionths, and what each member would pay alone.

Start reading in settle.py. terms.py rounds the plan and prices, and clearing.py works out the trades.
"""
