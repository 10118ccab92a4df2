"""The plain description of a rig, and the rules that its numbers must obey."""
