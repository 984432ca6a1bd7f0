"""Steer batteries and cars by the site's meter, with a plan that is renewed as the day goes on.

Start reading in steering.py, which a replay and a live gateway both call. outline.py prepares a day, program.py
holds the linear program, and peaks.py knows the month's peaks. docs/devices.md gives the method.
"""
