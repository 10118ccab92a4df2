"""The link, the adapters' contract, and one folder per controller family."""
