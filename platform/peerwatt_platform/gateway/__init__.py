"""The live market: its API, its store and its daily cycle."""
