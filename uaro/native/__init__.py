"""Turning C into shared libraries, once: the compiler and the cache."""
