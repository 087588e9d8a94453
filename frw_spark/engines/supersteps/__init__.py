"""Bulk-synchronous execution."""
