"""What a release did, as seen through its public names and its command alone, so that any module may move.

`pytest tests/pins --rewrite-pins` records the pins that are missing or differ. Do that only for a new pin or to correct
a wrong result, and say in the commit which one.
"""
