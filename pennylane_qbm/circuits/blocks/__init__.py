"""The boxes that gradient circuits are made of: evolutions and block encodings."""
