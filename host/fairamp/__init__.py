"""Emulate a feeder whose chargers run the fairamp firmware."""
