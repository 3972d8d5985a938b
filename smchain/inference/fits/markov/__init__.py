"""The fits of a Markov chain and of a Markov process."""
