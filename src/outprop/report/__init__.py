"""The report: summaries of samples, and the page and tables made from them."""
