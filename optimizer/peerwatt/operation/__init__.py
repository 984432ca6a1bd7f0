"""Running a market without knowing the future: forecasts, the day-ahead plan, and instructions for devices."""
