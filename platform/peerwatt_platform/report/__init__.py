"""The HTML report of a run, and the chart pages of sweeps, sizing and outage trials.

Start reading in document.py, which lists the report's sections; most are a module here. kit/ holds the charts, tables
and page that they are built from.
"""
