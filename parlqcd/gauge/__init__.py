"""The gauge field, its action and its observables."""
