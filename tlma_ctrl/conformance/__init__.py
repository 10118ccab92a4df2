"""What every controller family, and every lab's own stage, must do."""
