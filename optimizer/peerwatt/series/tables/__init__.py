"""The reader for tables of any layout: their cells, numbers and timestamps, and what each column means.

A table passes through grid.py (cells), header.py (headings), sheet.py (data rows and their times) and meaning.py
(meters or prices). Start reading in meaning.py. It leaves the choice of import and export columns to screening.py and
roles.py, and the words of headings to vocabulary.py.
"""
