"""Make seeded readings from a truth model. No I/O and no clock."""
