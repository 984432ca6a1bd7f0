"""Close a billing period: settled days and rules in, documents and the ledger's transfers out.

Start reading in close.py. documents.py holds what it gives, and corrections.py what follows when a period changes.
"""
