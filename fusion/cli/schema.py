import json


def schema() -> None:
    """Print the JSON Schema of a config, for completion and checking in an editor."""
    from fusion.config.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
