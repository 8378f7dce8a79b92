"""The gauge field and its observables."""
