"""One module for each thing that can happen to a chain. They read and write the ledger."""
