"""The reproduced papers: the `ledger` as data, the `figures`, and the `pages`."""
