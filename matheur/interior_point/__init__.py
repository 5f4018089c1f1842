"""Our interior-point method for chains with a border. It suggests points and duals, and proves nothing."""
