"""What outlives a process: each key's state, and the messages on their way in and out."""
