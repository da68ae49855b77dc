"""Count the nodes' instructions on MicroPython's core, built for a Cortex-M0+ and run under QEMU."""
