"""Our own protocol, as firmware_protocol/SPEC.md defines it."""
