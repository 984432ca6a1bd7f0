"""Meter files, price files and tables, read as they are and joined on one timeline.

Start reading in reader.py, which recognises one file. formats/ holds the publishers' formats, and tables/ reads any
other table. gather.py and join.py bring a community's files together.
"""
