"""Verification, risk figures and other questions asked of a plan."""
