"""All that the guarantee rests on: the ledger, the leases and the quiet boot."""
