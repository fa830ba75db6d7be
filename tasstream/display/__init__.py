"""The page, and HTTP for other tools."""
