"""Why a problem is infeasible or unbounded."""
