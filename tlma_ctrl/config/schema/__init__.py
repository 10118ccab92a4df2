"""The keys of lab.yaml, one module per section."""
