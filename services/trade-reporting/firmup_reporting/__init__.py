"""The public topics and the end-of-day files."""
