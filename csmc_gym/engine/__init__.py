"""The stepping engine. It knows plants only through the `Plant` interface."""
