"""A verified solution as tables and text."""
