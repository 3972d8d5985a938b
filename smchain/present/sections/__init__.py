"""What is shown of a fit, one topic a file. `present/contents.py` lists them in order."""
