"""Doubts about observations from any source. They warn, and change nothing."""
