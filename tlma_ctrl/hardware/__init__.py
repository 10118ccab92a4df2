"""What the rig is: axes, motors, homes and wiring. It names no controller family."""
