"""The parts of the distribution that the proposal lacks: the baryon projection and whole determinants."""
