"""From a portfolio's experience to an updated assumption, a liability distribution and a report."""
