"""Recordings, ZeroMQ streams, GNU Radio's messages and tap files."""
