"""The model: what a schedule must satisfy, and what it costs.

`problem.py` holds the data of one design, and `formulation.py` states its variables and constraints. Start there.
"""
