"""How an adapter reaches its controller: serial ports, or calls to the user's stage objects."""
