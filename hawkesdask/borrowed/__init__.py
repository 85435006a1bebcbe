"""All that leans on another library's internals, for want of a public hook.

Each part checks what it assumes. If a release has changed that, a slower and plainer way is taken.
"""
