"""Compiling functions, and keeping the compiled code in memory and on disk."""
