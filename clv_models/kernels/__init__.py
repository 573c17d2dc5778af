"""Compiled inner loops. They take arrays and numbers, and know nothing of frames or models."""
