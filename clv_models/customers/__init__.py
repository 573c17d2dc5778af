"""From a purchase log to a `CustomerBase`."""
