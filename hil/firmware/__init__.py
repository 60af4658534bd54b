"""Our physics and sensors under real autopilot firmware: a SITL binary, or a board in HITL mode.

Everything here is north, east and down, and in the body forward, right and down.
"""
