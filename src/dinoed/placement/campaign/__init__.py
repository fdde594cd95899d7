"""Campaigns that choose each sensor after reading the last."""
