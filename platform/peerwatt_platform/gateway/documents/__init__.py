"""Issued documents as PDFs, invoices for bank fees, and the journal.

`peerwatt_platform.documents` writes them, and this package feeds and stores them. Start reading in archive.py.
"""
