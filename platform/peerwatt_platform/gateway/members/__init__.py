"""Who is a member when and on what terms, and who may sign in.

Start in master_data.py, the snapshot that every request reads. changes.py replaces whole terms, timeline.py changes
single keys and withdraws changes, and membership.py moves first and last days.
"""
