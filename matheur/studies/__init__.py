"""Work that takes several solves: comparisons and sweeps."""
