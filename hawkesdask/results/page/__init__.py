"""The report: what it says, the data that it carries, and its template, style and scripts."""
