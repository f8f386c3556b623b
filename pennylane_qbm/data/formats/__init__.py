"""What files and other libraries' objects have in common: their options and their content."""
