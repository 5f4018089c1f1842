"""Results for people to read: words, plots and the HTML report."""
