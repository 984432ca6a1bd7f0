"""A member's personal data: export.py hands it out, and erasure.py erases a leaver's."""
