"""x(θ) = Tr ln M†M[θ] − Tr ln M†M[0], noisy and exact."""
