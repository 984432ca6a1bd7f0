"""Whole studies of a community: a run, a replay, a comparison of price rules, outage trials and battery sizing.

Start reading in study.py, where `run_study` schedules, prices, settles and bills. indicators.py, findings.py and
network.py work out the figures of result.json, and sweep/ repeats a run over many scenarios.
"""
