"""Billing periods, statements and payments."""
