"""What a search runs in: its deadline, workers, processes and checkpoints. No mathematics."""
