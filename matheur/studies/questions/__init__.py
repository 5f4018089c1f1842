"""The questions that follow a plan. Each takes a result, and gives an `Analysis`."""
