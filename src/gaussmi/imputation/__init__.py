"""Filling missing cells. Nothing here knows of analyses, or touches a file."""
