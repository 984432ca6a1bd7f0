"""The daily cycle: which steps are due, and the jobs of the worker that does them.

Start reading in agenda.py, which derives the due steps from the records. jobs.py runs them one at a time, and only its
jobs write to the ledger. reading.py is a second, read-only worker for members' checks.
"""
