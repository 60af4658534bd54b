"""The onboard solver: local reduction in one C call, with acados solving the reduced problem.

`*_ocp.py` state that problem for acados, `build.py` generates and compiles it, `binding.py` calls
it, and csrc/local_reduction.c is the place to start reading the C.
"""
