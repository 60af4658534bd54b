"""The logs on an autopilot's own SD card: PX4's ULog and ArduPilot's DataFlash."""
