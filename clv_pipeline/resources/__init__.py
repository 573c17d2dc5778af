"""Where a refresh keeps its files and records its fits."""
