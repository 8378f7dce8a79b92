"""The rules that choose the settings while a chain thermalises."""
