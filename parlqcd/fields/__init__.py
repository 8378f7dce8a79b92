"""Work on single gauge fields: reading, saving and measuring them, and the benchmark."""
