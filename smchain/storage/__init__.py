"""Every saved format with its version, and writing a file or a folder whole or not at all."""
