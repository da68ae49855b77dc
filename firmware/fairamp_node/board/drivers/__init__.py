"""Meters, wallboxes and the serial lines to them."""
