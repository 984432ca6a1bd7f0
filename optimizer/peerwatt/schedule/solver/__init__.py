"""Solving a compiled model with HiGHS. Nothing here knows about energy."""
