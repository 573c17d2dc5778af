"""Dagster's view of the stages."""
