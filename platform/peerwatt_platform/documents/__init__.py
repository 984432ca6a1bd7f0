"""Invoices and self-billed credit notes as members get them: PDFs that hold an e-invoice."""
