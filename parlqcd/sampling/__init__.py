"""The Markov chain: proposals, weights and the Metropolis steps."""
