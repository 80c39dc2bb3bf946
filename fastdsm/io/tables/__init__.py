"""Device, connection and market tables as people write them.

Each class reads and checks its table once. Its ``on`` method then lays the table over the slots
of a ``Horizon``, so one table serves any day and slot length.
"""
