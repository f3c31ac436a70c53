"""The followers' conditions as a linear complementarity problem (LCP), and the ways to solve it."""
