"""What takes two samples or more to see."""
