"""The community's auditor: it follows a gateway from a machine of its own, and takes nothing on the operator's word.

Start reading in auditor.py, which runs one round: extend the copy of the chain (chain_copy.py), recompute each period
(periods.py) and each bill (bills.py), and co-sign. report.py is for the members' meeting, and page.py for their phones.
"""
