"""Staggered quarks. `couplings` defines their matrices."""
