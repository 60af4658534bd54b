"""Rows over ξ and the search for their worst cases: one C implementation, for planning and flight.

csrc/problem.h defines the terms, and csrc/search.c is the place to start reading.
"""
