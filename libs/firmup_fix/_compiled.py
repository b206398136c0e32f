"""The codec's shortcuts in C. An install without a compiler has none, and gives the same results more slowly."""

try:
    from firmup_fix import _shortcuts as shortcuts
except ImportError:
    IN_USE = False
else:
    IN_USE = True

Template: type[str] = shortcuts.Template if IN_USE else str

__all__ = ["IN_USE", "Template", "shortcuts"]
