"""Close a billing period: settled days and rules in, documents and the ledger's transfers out."""
