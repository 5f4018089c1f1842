"""Separators: each gives the master cuts that every plan satisfies."""
