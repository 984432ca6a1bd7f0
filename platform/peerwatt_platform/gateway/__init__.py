"""The server of a live market: its API and pages, its database, and its daily cycle.

Start reading in service.py, whose `Gateway` ties it together. http/ takes requests, whose shapes are in models/, and
store/ holds the tables. members/ and metering/ keep what users enter. cycle/ works out what is due, and has market/
plan and settle days and billing/ bill periods. That work runs in the process of worker.py, which alone writes to the
ledger. documents/, mail/ and bank/ take a statement from there to its payment.
"""
