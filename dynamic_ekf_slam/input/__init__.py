"""Checks what comes in, orders it by time, and drops the readings that are not of the world."""
