"""The paper's method: the vote, outlier regions, the exact test and contingency tables."""
