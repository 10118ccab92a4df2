"""The guided set-up: from unplugged boards to a homed rig and a true lab.yaml."""
