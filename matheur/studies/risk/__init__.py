"""Choose risk profiles: derive them, trace their price, and relax those that cannot be met."""
