"""Samples on their way between processes: sockets, kalep's frames, GNU Radio's messages, and files."""
