"""What the user states. Every object is immutable and checked when built."""
