"""The models of `[trend]`. A new model is one file here and one line in `MODELS`."""

_FAMILY = "monitor.trend.family:FamilySettings"

MODELS = {
    "quadratic-plat": _FAMILY,
    "lee-carter": _FAMILY,
    "cbd": _FAMILY,
    "apc": _FAMILY,
    "renshaw-haberman": _FAMILY,
    "m7": _FAMILY,
    "plat": _FAMILY,
    "intensity": "monitor.trend.intensity:IntensitySettings",
}
DEFAULT = "quadratic-plat"
