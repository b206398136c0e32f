"""Firm-up rates, suspensions, notices and risk exposure."""
