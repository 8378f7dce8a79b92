"""How R_B is estimated on a field. docs/estimator.md derives it, and the modules follow its sections.

pilot        a first look at the field: the leading modes, the centre x̄ of the series, and the variances
sensitivity  how a change of each harmonic reaches ln R_B
allocation   the numbers of noises that give ln R̂_B its variance for the least work
tolerances   how well each solve must be made
work         what all that costs
prescribed   the same where the input prescribes it, as for the estimator of the paper
projection   puts these together
"""
