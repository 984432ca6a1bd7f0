"""The network operator's fault reports, and the plans and compensation that follow from them.

Start in fault_reports.py, which checks and stores a report. outages.py holds the cycle's two steps.
"""
