"""Framing, tags and the layout of every frame. No other code knows a byte's offset."""
