"""What is due, and the worker's jobs. They run one at a time, and only they touch the ledger."""
