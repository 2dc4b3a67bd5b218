"""Values in, pages and files out."""
