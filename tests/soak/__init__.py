"""`make soak`: random streets under dense faults, and the checks that take too long for `make test`."""
