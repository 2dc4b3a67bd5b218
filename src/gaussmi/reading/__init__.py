"""One reader for every file format. It yields text; `preparation` decides what the text means."""
