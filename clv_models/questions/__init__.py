"""Questions about customers and plans that the data don't hold."""
