"""The whole business: the customers to come, the cohorts over time, and their payback."""
