"""What training minimises: one file for each loss, with its measurement."""
