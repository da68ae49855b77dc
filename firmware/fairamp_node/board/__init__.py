"""What joins a node to a real board: its stored configuration, its drivers and its main loop."""
