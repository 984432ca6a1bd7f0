"""Solving a compiled model with HiGHS. Nothing here knows about energy.

Start reading in program.py, which holds what is solved, and then search.py. highs.py wraps the solver itself.
"""
