"""A run's folder: writing it, recording it on a ledger, issuing its documents and verifying it.

Start reading in write.py, which `peerwatt run` calls. record.py posts the settlement and seals the files,
issue_documents.py writes the PDFs and SEPA files, and verify.py checks a folder against its ledger.
"""
