"""Games on grids: best-response dynamics, equilibria of payoff tables, and learning. Public."""
