"""Frames and codes: bytes to IQ samples, and IQ samples back to bytes. Nothing here touches a device."""
