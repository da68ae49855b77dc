"""A run: the loop between the plant and the rig, and what is recorded of it."""
