"""The serial model of many visits: a subject effect and an autoregression. docs/specification/serial.md."""
