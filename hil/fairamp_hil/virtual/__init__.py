"""The virtual rig: buses, clocks and faults."""
