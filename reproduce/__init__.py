"""The papers' tables and figures, rebuilt through asymp's public API.

Whatever has PRINTED in its name is copied from a paper. Every other number is computed.
"""
