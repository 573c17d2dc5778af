"""Tests on held-out data, and the choice between models."""
