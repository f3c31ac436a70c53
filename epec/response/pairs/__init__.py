"""Global responses by branching on complementarity pairs."""
