"""Measure, fit, plot and report graphene field-effect transistors.

The names in ``__all__`` are the public interface, with the classes of
``gfetlab.procedures``. Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# In a checkout, instruments/ and procedures/ lie beside this package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "instruments" / "guard.py").is_file():
    __path__.append(str(_root))

_HOMES = {
    "app.amend": ["amend"],
    "app.analyze": ["analyze"],
    "app.calibrate": ["calibrate"],
    "app.compare": ["compare"],
    "app.connect": ["check", "connect", "safe", "serve"],
    "app.mark": ["mark"],
    "app.plot": ["list_figures", "plot"],
    "app.replay": ["replay"],
    "app.results": ["status", "write_report"],
    "app.resume": ["resume"],
    "app.run": ["demo", "dry_run", "run"],
    "app.run_data": ["load"],
    "app.starters": ["init"],
    "app.table": ["table"],
    "errors": ["GfetlabError", "InputError"],
    "export.circuit": ["export_model"],
    "models.cards": ["load_card", "save_card"],
    "models.profile": ["channel_profile"],
    "models.evaluate": ["evaluate_model"],
    "models.resonator.time_domain": ["simulate_resonator", "sweep_resonator"],
    "procedures.engine.controls": ["Controls"],
}

# For editors and type checkers, which do not run the look-up below.
if TYPE_CHECKING:
    from .app.amend import amend as amend
    from .app.analyze import analyze as analyze
    from .app.calibrate import calibrate as calibrate
    from .app.compare import compare as compare
    from .app.connect import check as check
    from .app.connect import connect as connect
    from .app.connect import safe as safe
    from .app.connect import serve as serve
    from .app.mark import mark as mark
    from .app.plot import list_figures as list_figures
    from .app.plot import plot as plot
    from .app.replay import replay as replay
    from .app.results import status as status
    from .app.results import write_report as write_report
    from .app.resume import resume as resume
    from .app.run import demo as demo
    from .app.run import dry_run as dry_run
    from .app.run import run as run
    from .app.run_data import load as load
    from .app.starters import init as init
    from .app.table import table as table
    from .errors import GfetlabError as GfetlabError
    from .errors import InputError as InputError
    from .export.circuit import export_model as export_model
    from .models.cards import load_card as load_card
    from .models.cards import save_card as save_card
    from .models.evaluate import evaluate_model as evaluate_model
    from .models.profile import channel_profile as channel_profile
    from .models.resonator.time_domain import simulate_resonator as simulate_resonator
    from .models.resonator.time_domain import sweep_resonator as sweep_resonator
    from .procedures.engine.controls import Controls as Controls
else:
    __all__ = [name for names in _HOMES.values() for name in names]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    def __getattr__(name: str) -> object:
        from .basics.arguments import with_checked_types

        for home in (home for home, names in _HOMES.items() if name in names):
            found = getattr(import_module(f"gfetlab.{home}"), name)
            if not isinstance(found, type):
                found = with_checked_types(found)
                found.__module__ = __name__  # Where another process will look for it.
            return globals().setdefault(name, found)
        raise AttributeError(f"module 'gfetlab' has no attribute {name!r}")
