"""The public `Configuration`, and work on single ones: reading, saving and measuring them."""
