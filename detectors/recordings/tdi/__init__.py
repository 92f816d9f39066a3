"""LISA's recorded TDI channels: reading them, their noise, and the way to `Data`."""
