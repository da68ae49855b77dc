"""The charger node."""
