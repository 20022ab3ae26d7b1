"""The interior point method: one loop, and a file for each of its replaceable parts."""
