"""Series that no one measured: standard load profiles, and solar output from the weather. Start in columns.py.

Only profiles.py, reference_year.py and solar.py need the extra `planning`.
"""
