"""Trees and scenario sets from the forms in which planners hold them."""
