"""The monitor: receivers' telemetry in, a web page and metrics out."""
