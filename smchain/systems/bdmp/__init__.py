"""Boolean logic Driven Markov Processes."""
