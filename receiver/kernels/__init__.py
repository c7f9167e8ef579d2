"""Compiled inner loops. Each runs 16 independent windows in the lanes of one vector."""
