"""A simulated life: years of a community's money, checked against a simple model of who really paid what.

`bank.py` is the model's bank, `markets.py` the product, and `story.py` what members and the treasurer do.
`python -m tests.treasury.life --months 10000` plays a long run.
"""
