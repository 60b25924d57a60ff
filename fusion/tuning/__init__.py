"""Find a filter's noise, and any parameters that are named, by maximum likelihood."""
