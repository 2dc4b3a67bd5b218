"""A reader for each file format. It yields text; the rest of `intake` decides what the text means."""
