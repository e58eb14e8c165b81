"""Seeded scenes, and the sensors that observe them."""
