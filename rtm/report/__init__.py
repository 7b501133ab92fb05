"""Findings as tables, figures and a page. Users' text stays text in each of them."""
