"""The methods: ways to solve a problem whole, or cut into parts. Start with the table in `choose.py`."""
