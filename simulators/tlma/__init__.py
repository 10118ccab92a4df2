"""Our own controller board: a model of it, and its compiled firmware on an emulated chip."""
