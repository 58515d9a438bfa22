"""Learns the weights from a log of who shared what and when, and checks them on later items."""
