"""What an operator sees of a run: metrics, health and readiness over HTTP."""
