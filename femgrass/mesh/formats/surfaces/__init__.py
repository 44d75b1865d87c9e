"""The formats of scanners, modellers and brain imaging."""
