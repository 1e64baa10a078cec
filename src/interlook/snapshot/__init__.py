"""Reading, checking and cutting the tables of a snapshot."""
