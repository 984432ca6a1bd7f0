"""Series that come in: readings, forecasts and prices.

Start with meter_days.py, which says how a member's day is merged from what is sent, and readings.py, which stores it.
uploads.py reads files into such days, and upload_records.py lists and withdraws them.
"""
