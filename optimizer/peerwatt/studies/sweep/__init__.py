"""Run one community under many scenarios."""
