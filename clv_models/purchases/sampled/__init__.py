"""The Bayesian families, whose population parameters are sampled from their posterior."""
