"""From the firmware source to the files on a board."""
