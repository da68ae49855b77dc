"""The fairamp firmware: everything that runs on a board. Internal."""
