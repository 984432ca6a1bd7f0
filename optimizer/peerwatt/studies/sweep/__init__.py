"""Run one community under many scenarios, and tabulate their indicators.

Start reading in run.py. spec.py reads the sweep file, paths.py and inputs.py make each scenario's community, and
workers.py or cluster.py solves them.
"""
