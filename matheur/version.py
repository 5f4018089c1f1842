"""The version, in a file that any layer may import."""

__version__ = "1.8.0"
