"""What the gauge file formats share."""
