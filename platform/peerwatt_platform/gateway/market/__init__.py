"""A market day: planned, committed, settled on its readings and made final."""
