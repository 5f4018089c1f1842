"""The compiled form of a problem: arrays, which are all that methods see."""
