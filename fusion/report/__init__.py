"""A run as a page: one file that works offline, or a live view on loopback."""
