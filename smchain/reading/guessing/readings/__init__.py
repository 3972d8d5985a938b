"""For each layout that headers alone cannot tell, the ways in which a table bears it out."""
