"""CSV and other tables of numbers."""
