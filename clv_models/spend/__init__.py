"""Models of how much a purchase is worth."""
