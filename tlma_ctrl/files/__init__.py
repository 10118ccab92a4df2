"""What every file format shares: decoding text, safe writes and the wording of errors."""
