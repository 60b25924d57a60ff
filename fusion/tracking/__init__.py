"""One filter over time: its keys, the order of their readings, and what it publishes."""
