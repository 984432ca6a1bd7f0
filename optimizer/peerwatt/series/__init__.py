"""Meter files, price files and tables, read as they are and joined on one timeline."""
