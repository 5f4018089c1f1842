"""The door to HiGHS, the workers, cuts and deadlines: what the methods share."""
