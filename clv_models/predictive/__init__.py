"""What may happen, and not only what is expected: draws and intervals."""
