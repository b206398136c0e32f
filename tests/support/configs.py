import tomllib

import tomli_w


def merge_toml(*texts):
    """Tables merge, arrays of tables add up, and for the rest the last text wins."""
    merged = {}
    for text in texts:
        _merge(merged, tomllib.loads(text))
    return tomli_w.dumps(merged)


def _merge(into, more):
    for key, value in more.items():
        if isinstance(value, dict):
            _merge(into.setdefault(key, {}), value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            into.setdefault(key, []).extend(value)
        else:
            into[key] = value
