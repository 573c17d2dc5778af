"""One plain function for each step of a refresh, with no Dagster in it."""
