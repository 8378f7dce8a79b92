"""The prefixes of history columns, on which those who write them and those who read them must agree."""

#: An array with an entry for each baryon number of a window.
WINDOW = "window_"
#: An observable that a user's function has measured.
OWN = "own_"
#: This is 1 on the steps on which that function returned NaN.
FAILED = "failed_"
