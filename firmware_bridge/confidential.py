"""The messages that carry a key or a password. They are relayed, and never logged."""

from firmware_bridge.framing import Frame

# By number, since not every release of pymavlink knows them all.
_SECRET = {
    5: "CHANGE_OPERATOR_CONTROL",
    7: "AUTH_KEY",
    256: "SETUP_SIGNING",
    299: "WIFI_CONFIG_AP",
    336: "CELLULAR_CONFIG",
    11004: "SECURE_COMMAND",
    11005: "SECURE_COMMAND_REPLY",
    52000: "AIRLINK_AUTH",
}


def holds_secret(frame: Frame) -> bool:
    return frame.message_id in _SECRET
