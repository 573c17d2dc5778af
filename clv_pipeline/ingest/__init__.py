"""Reading an export into validated orders."""
