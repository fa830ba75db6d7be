"""Summaries and reports of stored files."""
