"""The landmarks of one hypothesis: their storage, their update and their management."""
