"""Take a market day through its life: planned, committed, settled on its readings and made final.

Start reading in day_planning.py and settling.py, which hold the cycle's steps, and in records.py, which stores a day.
import_community.py takes a community file in. The step that routes and stored rows call `clear` is planning.
"""
