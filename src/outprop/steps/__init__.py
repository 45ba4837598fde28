"""What the command and the API do with files: load, judge and write."""
