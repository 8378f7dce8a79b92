"""What people see: progress, tables, CSV, figures and the web page."""
