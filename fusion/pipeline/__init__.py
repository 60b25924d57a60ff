"""The asyncio graph: nodes, bounded queues, shutdown and counters."""
