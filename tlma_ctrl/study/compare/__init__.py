"""`compare`: the paper's kinds of array, measured on one rig in one room."""
