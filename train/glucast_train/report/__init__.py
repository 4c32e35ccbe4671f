"""What a study writes: its page, its CSV files and its text."""

FILES = ("report.html", "results.csv", "people.csv", "figures.csv", "pairs.csv")
TECHNICAL_PAGE = "technical.html"
"""Where a study's page goes when report.html is a wearer's."""
WEARER_FILES = (TECHNICAL_PAGE, "alarms.csv", "lows.csv")
