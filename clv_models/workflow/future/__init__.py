"""The whole business: the customers to come beside today's, the cohorts over time, and what acquiring them cost."""
