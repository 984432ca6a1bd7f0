"""What a plan delivers through faults, and the compensation that follows.

Start in outcome.py. It plays plans through delivery.py, which runs those without the grid as an island (island.py) and
keeps the others near their plan (fallback.py, deferrals.py).
"""
