"""The mathematics, one file an algorithm: pure functions on CasADi symbols, no I/O, no clock."""
