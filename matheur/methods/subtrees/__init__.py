"""What the methods that split the strategic tree have in common."""
