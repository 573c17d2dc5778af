"""The application: from an export of orders to every customer's value, through Dagster and MLflow."""
