"""Deaths and composite events that may follow dropout. See docs/specification/events.md."""
