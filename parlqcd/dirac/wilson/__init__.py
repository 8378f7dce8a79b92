"""Wilson quarks, with or without a clover term. `couplings` defines their matrices."""
