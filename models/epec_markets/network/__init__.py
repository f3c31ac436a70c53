"""The network that every market shares: its data, its topology and its DC flow model."""
