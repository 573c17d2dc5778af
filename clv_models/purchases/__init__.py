"""Models of when customers buy and leave."""
