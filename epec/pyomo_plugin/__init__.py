"""`SolverFactory("epec")`. Importing this package loads neither Pyomo nor the solver."""
