"""The line node."""
