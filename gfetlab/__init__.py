"""Measure the current and 1/f noise of graphene field-effect transistors.

The names in ``__all__`` are the public interface, with the classes of
``gfetlab.procedures``. Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a checkout, instruments/ and procedures/ lie beside this package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "instruments" / "guard.py").is_file():
    __path__.append(str(_root))

_HOMES = {
    "GfetlabError": "errors",
    "InputError": "errors",
    "Controls": "procedures.engine.controls",
    "analyze": "app.analyze",
    "channel_profile": "models.channel_noise",
    "check": "app.online",
    "connect": "app.online",
    "demo": "app.run",
    "dry_run": "app.run",
    "evaluate_model": "models.evaluate",
    "export_model": "export.circuit",
    "init": "app.offline",
    "load_card": "models.cards",
    "replay": "app.replay",
    "resume": "app.resume",
    "run": "app.run",
    "safe": "app.online",
    "save_card": "models.cards",
    "serve": "app.online",
    "simulate_resonator": "models.resonator.time_domain",
    "sweep_resonator": "models.resonator.time_domain",
    "status": "app.offline",
    "write_report": "app.offline",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gfetlab' has no attribute {name!r}")
    return getattr(import_module(f"gfetlab.{_HOMES[name]}"), name)
