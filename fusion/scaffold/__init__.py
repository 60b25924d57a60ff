"""A first config for `fusion init`: take a sample, guess what it holds, write the YAML."""
