"""The doors to solvers, and the checks of their answers."""
