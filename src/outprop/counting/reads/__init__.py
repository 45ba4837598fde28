"""Step 2: each record laid along the reference, less its primers, with its indels left-aligned."""
