"""CSV tables: logs, truth and surveys."""
