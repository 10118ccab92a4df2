"""The config is a claim: it is held to what the same hardware was last homed as."""
