"""Run a market without knowing the future: forecasts, the day-ahead plan, and what devices are told.

Start reading in playback.py, which takes a day through all of it. instruct.py makes the devices' instructions, and
site/ steers them live where the community's net flow is known.
"""
