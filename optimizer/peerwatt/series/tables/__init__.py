"""The tolerant table reader: cells, numbers, stamps, and what the columns mean."""
