"""Files of every format, read into one table that remembers where each row came from."""
