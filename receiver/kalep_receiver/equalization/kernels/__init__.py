"""The equalizers' compiled loops."""
