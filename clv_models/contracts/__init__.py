"""Subscriptions and other durations, where leaving is seen."""
