"""The lengths and masses that a run has measured, and the physical units that follow (see docs/units.md)."""
