"""Tables for the terminal and the web page."""
