"""From YAML to validated settings, with every problem placed by file and line."""
