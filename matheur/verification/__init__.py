"""The verifier. It reads the problem as stated, and shares no code with the methods."""
