"""The report of a run, and the kit that pages are built from."""
