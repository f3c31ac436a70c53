"""The only place where a solver is imported. Each module speaks arrays and knows nothing of games."""
