"""MATPOWER case files: parsed as data, and never run."""
