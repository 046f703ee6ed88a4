"""A benchmark of simulated and real people: how good is the advice after a few answers?"""
