"""Invoices and self-billed credit notes as members get them: PDFs that hold an e-invoice.

header.py holds what they say besides their figures, and requirements.py what a country demands of that. pdf.py and
e_invoice.py write them, in the sentences of wording.py. journal.py books them.

handout.py writes the papers for the meeting at which a community is decided on.
"""
