"""What the command and the API do with files: load, call and write."""
