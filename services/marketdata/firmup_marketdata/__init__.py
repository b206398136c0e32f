"""Consolidates the markets' quotes, halts and trades."""
