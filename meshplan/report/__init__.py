"""A result for people: words, maps, sheets and the page."""
