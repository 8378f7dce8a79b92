"""The names and prefixes of history columns, on which their writers and their readers must agree."""

#: An array with an entry for each baryon number of a window.
WINDOW = "window_"
#: An observable that a user's function has measured.
OWN = "own_"
#: This is 1 on the steps on which that function returned NaN.
FAILED = "failed_"
#: The arrays along the gradient flow: `time`, `energy`, `energy_plaquette` and `charge`.
FLOW = "flow_"
#: The correlators, a number that stands for their quarks and source, and 1 if they have alternating partners.
HADRONS, SETUP, PARTNERS = ("pion", "rho", "nucleon"), "hadron_setup", "hadron_partners"
