"""From a process to a table: quadrature and grid refinement in NumPy float64."""
