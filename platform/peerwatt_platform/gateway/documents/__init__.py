"""Issued documents as PDFs, and the journal."""
