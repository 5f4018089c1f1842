"""Benders decomposition: the master, subproblems, cuts, scenario aggregation and stabilisation."""
