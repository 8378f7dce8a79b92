"""One module for each switch of [measure]; `driver.measure` says what it must have."""
