"""Series that come in: readings, forecasts and prices."""
