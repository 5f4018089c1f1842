"""Judge a plan: its price, where it fails, and what capacity and information are worth."""
